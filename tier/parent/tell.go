package parent

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/peerproto"
	"tiercache/tier/upstream"
)

// A write invalidates entries on the nodes that it passes. Its listeners are the parents that this
// node reads its keys from, and those that it does not pass are told. The parent that made the write
// tells them, since it is usually nearer to them, and the child tells those that it could not.
const (
	maxListeners = 8 // two for each of its URL, Location, Content-Location and Destination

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

// listenersOf returns a key's owner unless it has failed, and the parent that stands in for it, if one does.
func (e *errand) listenersOf(hash uint64) (listeners []*peer) {
	name, _ := e.table.view.Placement.Owner(hash)
	owner := e.table.peers[name]
	reader := errand{table: e.table, now: e.parents.timing.now(), vhost: e.vhost, owner: owner, hash: hash}
	if owner != nil && owner.well() {
		listeners = append(listeners, owner)
		if reader.prefers(owner) && !owner.standing.servedAroundSince(reader.now.Add(-standInMemory)) {
			return listeners
		}
	}
	for _, pe := range reader.inOrder() {
		if pe != owner && pe.well() && reader.suits(pe) {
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
	p, hashes := e.parents, writtenHashes(e.req, response)
	untold := p.missed.away(p.current(), time.Now())
	// A listener may be found to have failed, and the next parent then takes its keys.
	for range 2 {
		var names []string
		for _, hash := range hashes {
			names = append(names, without(without(namesOf(e.listenersOf(hash), nil), done), names)...)
		}
		told := p.Tell(names, e.req, response)
		untold, done = append(untold, without(names, told)...), append(done, names...)
		if len(told) == len(names) {
			break
		}
	}
	for _, hash := range hashes {
		untold = append(untold, without(e.table.successors(hash), done)...)
	}
	if len(untold) > 0 {
		p.owe(untold, e.req, response)
	}
}

func writtenHashes(write *upstream.Request, response header.List) []uint64 {
	if write.AlsoWritten == nil {
		return []uint64{write.Hash}
	}
	return append(write.AlsoWritten(response), write.Hash)
}

// successors names the parents that get a key when its owner goes, and so also had it before that came.
// Their copies are not read now, and they can be told later.
func (t *table) successors(hash uint64) []string {
	const depth = 4 // several parents may come or go at once
	placement := t.view.Placement
	order := placement.Route(hash)
	return slices.Concat(order[:min(len(order), depth+len(placement.Free))], placement.Free)
}

func without(names, others []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
}

// noticeOf has strings of its own, since the write's share a block with all of its head.
func noticeOf(write *upstream.Request, response header.List) *upstream.Request {
	fields := peerproto.NoticeFields(write.Header, response)
	if destination := write.Header.Get("Destination"); destination != "" && header.WritesDestination(write.Method) {
		fields.Add("Destination", destination)
	}
	for i, f := range fields {
		fields[i] = header.Field{Name: strings.Clone(f.Name), Value: strings.Clone(f.Value)}
	}
	return &upstream.Request{Method: http.MethodOptions, Target: strings.Clone(write.Target), Host: strings.Clone(write.Host), Hash: write.Hash, Header: fields}
}

// tell reports whether the parent has taken a notice.
func (pe *peer) tell(ctx context.Context, notice *upstream.Request) bool {
	resp, err := pe.do(ctx, notice)
	if err != nil {
		pe.parents.log.Debug().Err(err).Str("parent", pe.name).Msg("cannot tell a parent of a write")
		return false
	}
	discard(resp)
	return true
}

// Tell has the named parents invalidate what a write has changed, and returns those that did.
// write is the request as it would go to a parent. It waits no longer than for a connection.
func (p *Parents) Tell(names []string, write *upstream.Request, response header.List) []string {
	if len(names) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.Background(), p.timing.connect)
	defer cancel()
	notice := noticeOf(write, response)
	peers, told := p.current().peers, make([]string, min(len(names), maxListeners))
	var telling sync.WaitGroup
	for i := range told {
		pe := peers[names[i]]
		if pe == nil || !pe.well() || pe.isFirstRelease() {
			continue
		}
		telling.Go(func() {
			taken := pe.tell(ctx, notice)
			if taken {
				told[i] = pe.name
			}
		})
	}
	telling.Wait()
	return slices.DeleteFunc(told, func(name string) bool { return name == "" })
}
