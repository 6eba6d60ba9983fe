package admin

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"tiercache/tier"
	"tiercache/tier/ttl"
)

// Inspection is the result of /monitoring/inspect: one URL on every node.
type Inspection struct {
	URL   string
	Key   string
	Vhost string
	Owner string // the parent that the key belongs to; "" when the cluster has none
	Nodes []NodeEntries
}

// NodeEntries is what one node holds of a URL.
type NodeEntries struct {
	Name      string
	Role      string
	Reachable bool
	Variants  []FileInfo
	NotStored *NotStored `json:",omitempty"`
}

// NotStored is why a node last did not store a URL's response.
type NotStored struct {
	Reason        string // as in Cache-Status
	SecondsAgo    int64
	Cause, Advice string
}

func describeUnstored(found tier.Inspection) *NotStored {
	reason := found.NotStored
	if reason == ttl.Storable {
		return nil
	}
	return &NotStored{reason.String(), int64(found.At.Sub(found.NotStoredAt) / time.Second), reason.Cause(), reason.Advice()}
}

func (i Inspection) anywhere() bool {
	return slices.ContainsFunc(i.Nodes, func(n NodeEntries) bool { return len(n.Variants) > 0 })
}

func (s *Server) inspect(r *http.Request) reply {
	found, err := firstCached(r, func(url string) (Inspection, bool, error) {
		found, err := s.inspectEverywhere(r.Context(), url)
		return found, found.anywhere(), err
	})
	if err != nil {
		return s.fail("inspect", http.StatusBadRequest, err.Error())
	}
	return enveloped(s, "inspect", http.StatusOK, StatusOK, found)
}

func (s *Server) inspectEverywhere(ctx context.Context, url string) (Inspection, error) {
	here, err := s.env.Cache.Inspect(url)
	if err != nil {
		return Inspection{}, err
	}
	found := Inspection{URL: url, Key: here.Key, Owner: here.Owner}
	found.Vhost, _, _ = strings.Cut(here.Key, "/")
	if s.env.Cluster == nil {
		found.Owner = s.env.Name
	}
	members, own := s.members(), describeFiles(here)
	// It is a question of its own, since the first release's answer to the other is a bare list.
	ownReason, reasons := describeUnstored(here), make(chan []**NotStored, 1)
	go func() { reasons <- askMembers(ctx, s.env.Cluster, members, "unstored", url, &ownReason) }()
	for i, files := range askMembers(ctx, s.env.Cluster, members, "inspect", url, &own) {
		node := NodeEntries{Name: members[i].Name, Role: members[i].Role, Reachable: files != nil, Variants: []FileInfo{}}
		if files != nil {
			node.Variants = *files
		}
		found.Nodes = append(found.Nodes, node)
	}
	for i, reason := range <-reasons {
		if reason != nil {
			found.Nodes[i].NotStored = *reason
		}
	}
	return found, nil
}

func (s *Server) unstoredForPeer(r *http.Request) reply {
	url, err := peerQuestion(r)
	if err != nil {
		return s.fail("unstored", http.StatusBadRequest, err.Error())
	}
	here, _ := s.env.Cache.Inspect(url)
	return jsonReply(http.StatusOK, describeUnstored(here))
}

func (s *Server) inspectForPeer(r *http.Request) reply {
	url, err := peerQuestion(r)
	if err != nil {
		return s.fail("inspect", http.StatusBadRequest, err.Error())
	}
	here, _ := s.env.Cache.Inspect(url) // a node without that vhost holds nothing of it
	return jsonReply(http.StatusOK, describeFiles(here))
}
