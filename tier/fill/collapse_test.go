package fill

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"tiercache/tier/object"
	"tiercache/tier/purge"
	"tiercache/tier/ttl"
)

func TestWaitersShareOneFetchAndReadAlong(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		leader, waiter := r.get(), r.get()
		body, feed := io.Pipe()
		r.pending(1)[0].respond(200, ttl.Storable, 6, body)
		_, _ = io.WriteString(feed, "abc")
		r.pending(0)
		late := r.get()
		_, _ = io.WriteString(feed, "def")
		for _, client := range []<-chan string{leader, waiter, late} {
			r.expect(client, "abcdef")
		}
		r.pending(0)
	})
}

func TestWaitersForAnUnsharedResponseFetchSideBySide(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		leader, second, third := r.get(), r.get(), r.get()
		r.pending(1)[0].respondWith(ttl.Private, "the leader's")
		for _, c := range r.pending(2) {
			c.respondWith(ttl.Private, "its own")
		}
		r.expect(leader, "the leader's")
		r.expect(second, "its own")
		r.expect(third, "its own")
	})
}

func TestARequestAfterAPurgeJoinsNoOlderFill(t *testing.T) {
	inBubble(t, func(t *testing.T, r *rig) {
		before := r.get()
		old := r.pending(1)[0]
		r.purge.InvalidateLocal(purge.Purge, "/a")
		after := r.get()
		r.pending(1)[0].respondWith(ttl.Storable, "new")
		r.expect(after, "new")
		old.respondWith(ttl.Storable, "old")
		r.expect(before, "old")
		if stored := r.cache.Members("/a", r.now()); len(stored) != 1 || stored[0].Object.Body != "new" {
			t.Errorf("stored: %+v", stored)
		}
	})
}

func TestABrokenBodyResumesOnlyWithTheSameVersion(t *testing.T) {
	for etag, want := range map[string]string{`"v1"`: "abcdef", `"v2"`: "abc|" + io.ErrClosedPipe.Error()} {
		inBubble(t, func(t *testing.T, r *rig) {
			client := r.get()
			r.pending(1)[0].respond(200, ttl.Storable, 6, io.MultiReader(strings.NewReader("abc"), iotest.ErrReader(io.ErrClosedPipe)), `ETag: "v1"`)
			rest := r.pending(1)[0]
			if rest.plan.Part != (object.Span{Start: 3, End: 6}) {
				t.Errorf("resumed with %+v", rest.plan)
			}
			rest.respond(206, ttl.Storable, 3, strings.NewReader("def"), "ETag: "+etag, "Content-Range: bytes 3-5/6")
			r.expect(client, want)
		})
	}
}
