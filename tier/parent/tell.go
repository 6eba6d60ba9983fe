package parent

import (
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// A write invalidates entries on the nodes that it passes. Its listeners are the parents that this
// node reads the key from, and those that it does not pass are told. The parent that made the write
// tells them, since it is usually nearer to them, and the child tells those that it could not.
const (
	maxListeners = 2

	// standInMemory is how long after a parent was served around its stand-ins still hear of writes.
	// A parent that has limped once may again, and their entries are then used again.
	standInMemory = time.Hour
)

// isFirstRelease reports whether the parent knows neither mode Written nor peerproto.SpreadField.
func (pe *peer) isFirstRelease() bool { return pe.protocol < 2 }

func (e *errand) writes() bool {
	switch e.req.Method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace:
		return false
	}
	return true
}

// findListeners returns the key's owner unless it has failed, and the parent that stands in for it, if one does.
func (e *errand) findListeners() (listeners []*peer) {
	reader := errand{table: e.table, now: e.parents.timing.now(), vhost: e.vhost, owner: e.owner, hash: e.req.Hash}
	if owner := e.owner; owner != nil && owner.well() {
		listeners = append(listeners, owner)
		if reader.prefers(owner) && !owner.standing.servedAroundSince(reader.now.Add(-standInMemory)) {
			return listeners
		}
	}
	for _, pe := range reader.inOrder() {
		if pe != e.owner && pe.well() && reader.suits(pe) {
			return append(listeners, pe)
		}
	}
	return listeners
}

func namesOf(peers []*peer, except *peer) (names []string) {
	for _, pe := range peers {
		if pe != except {
			names = append(names, pe.name)
		}
	}
	return names
}

// tellListeners follows a write. a is nil if its client has left, and the origin may have acted all the same.
func (e *errand) tellListeners(a *answer) {
	var done []string
	var response header.List
	if a != nil {
		done, response = append(peerproto.Names(a.Header, peerproto.ToldField), a.from.name), a.Header
	}
	// A listener may be found to have failed, and the next parent then takes its keys.
	for range 2 {
		names := slices.DeleteFunc(namesOf(e.findListeners(), nil), func(name string) bool { return slices.Contains(done, name) })
		told := e.parents.Tell(names, e.req, response)
		if len(told) == len(names) {
			return
		}
		done = append(done, names...)
	}
}

// Tell has the named parents invalidate what a write has changed, and returns those that did.
// write is the request as it would go to a parent. It waits no longer than for a connection.
func (p *Parents) Tell(names []string, write *upstream.Request, response header.List) []string {
	if len(names) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), p.timing.connect)
	defer cancel()
	notice := &upstream.Request{
		Method: http.MethodOptions, Target: write.Target, Host: write.Host, Header: peerproto.NoticeFields(write.Header, response),
	}
	peers, told := p.current().peers, make([]string, min(len(names), maxListeners))
	var telling sync.WaitGroup
	for i := range told {
		pe := peers[names[i]]
		if pe == nil || !pe.well() || pe.isFirstRelease() {
			continue
		}
		telling.Go(func() {
			resp, err := pe.do(ctx, notice)
			if err != nil {
				p.log.Debug().Err(err).Str("parent", pe.name).Msg("cannot tell a parent of a write")
				return
			}
			discard(resp)
			told[i] = pe.name
		})
	}
	telling.Wait()
	return slices.DeleteFunc(told, func(name string) bool { return name == "" })
}
