package admin

import (
	"fmt"
	"net/http"
	"path/filepath"
	"slices"
	"strings"

	"tiercache/store"
	"tiercache/tier/origin"
	"tiercache/tier/vhost"
)

// Reloaded is the result of /conf/reload.
type Reloaded struct {
	NeedsRestart []string // changed settings that were not applied
}

func (s *Server) reload(*http.Request) reply {
	needsRestart, err := s.env.Node.Reload()
	if err != nil {
		return s.fail("reload", http.StatusBadRequest, err.Error())
	}
	return enveloped(s, "reload", http.StatusOK, StatusOK, Reloaded{append([]string{}, needsRestart...)})
}

func (s *Server) diskCommand(method string, act func(path string) error) func(*http.Request) reply {
	return func(r *http.Request) reply {
		path := r.FormValue("disk")
		disks := s.env.Store.Disks()
		i := slices.IndexFunc(disks, func(d store.DiskInfo) bool { return samePath(d.Path, path) })
		if i < 0 || path == "" {
			return s.fail(method, http.StatusBadRequest, fmt.Sprintf("disk=%q is not in store.disks", path))
		}
		if err := act(disks[i].Path); err != nil {
			return s.fail(method, http.StatusInternalServerError, err.Error())
		}
		return s.done(method)
	}
}

func samePath(a, b string) bool {
	absoluteA, errA := filepath.Abs(a)
	absoluteB, errB := filepath.Abs(b)
	return errA == nil && errB == nil && absoluteA == absoluteB
}

// chosenVhosts returns the vhost that the call names, or all.
func (s *Server) chosenVhosts(r *http.Request) ([]*vhost.Vhost, error) {
	vhosts, name := s.env.Vhosts(), strings.ToLower(r.FormValue("vhost"))
	if name == "" {
		return vhosts, nil
	}
	i := slices.IndexFunc(vhosts, func(v *vhost.Vhost) bool { return v.Name == name || slices.Contains(v.Aliases, name) })
	if i < 0 {
		return nil, fmt.Errorf("no vhost is named %q", name)
	}
	return vhosts[i : i+1], nil
}

func (s *Server) resetOrigin(r *http.Request) reply {
	vhosts, err := s.chosenVhosts(r)
	if err != nil {
		return s.fail("resetorigin", http.StatusBadRequest, err.Error())
	}
	for _, v := range vhosts {
		for _, each := range v.WithOrigins() {
			each.Upstream.Reset()
		}
	}
	return s.done("resetorigin")
}

// Origins is the reply of /monitoring/origin.
type Origins struct {
	Origin []origin.Status `json:"origin"`
}

func (s *Server) origins(r *http.Request) reply {
	vhosts, err := s.chosenVhosts(r)
	if err != nil {
		return s.fail("origin", http.StatusBadRequest, err.Error())
	}
	all := Origins{Origin: []origin.Status{}}
	for _, v := range vhosts {
		for _, each := range v.WithOrigins() {
			all.Origin = append(all.Origin, each.Upstream.Status())
		}
	}
	return jsonReply(http.StatusOK, all)
}

func (s *Server) vhostsList(*http.Request) reply {
	names := []string{}
	for _, v := range s.env.Vhosts() {
		names = append(names, v.Name)
	}
	return enveloped(s, "vhostslist", http.StatusOK, StatusOK, names)
}
