package admin

import (
	"cmp"
	"net/http"
	"strconv"

	"tiercache/tier/watch"
)

const (
	defaultTop = 20
	maxTop     = 200
)

// Top is the result of /monitoring/top: the sum over the nodes.
type Top struct {
	watch.Lists
	Unreachable []string `json:"unreachable"` // members whose requests are left out
}

func (s *Server) top(r *http.Request) reply {
	limit, err := strconv.Atoi(cmp.Or(r.FormValue("limit"), strconv.Itoa(defaultTop)))
	if err != nil || limit < 1 || limit > maxTop {
		return s.fail("top", http.StatusBadRequest, "limit: expected a number from 1 to 200")
	}
	members, own := s.members(), s.env.Cache.Top(maxTop)
	top, lists := Top{Unreachable: []string{}}, []watch.Lists{}
	for i, theirs := range askMembers(r.Context(), s.env.Cluster, members, "top", "", &own) {
		if theirs != nil {
			lists = append(lists, *theirs)
		} else {
			top.Unreachable = append(top.Unreachable, members[i].Name)
		}
	}
	top.Lists = watch.Merge(limit, lists...)
	return enveloped(s, "top", http.StatusOK, StatusOK, top)
}
