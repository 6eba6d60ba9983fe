package fill

import (
	"io"
	"math/rand/v2"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"tiercache/store"
	"tiercache/tier/ttl"
)

func noise(size int) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return string(b)
}

func smallStore(memory int64) store.Options {
	o := store.DefaultOptions()
	o.Memory = memory
	return o
}

func (r *rig) crowd(count int) (clients []<-chan string) {
	for range count {
		clients = append(clients, r.get())
	}
	return clients
}

// expectFromOneFetch fails if a client has begun another fetch, or lacks the body.
func (r *rig) expectFromOneFetch(clients []<-chan string, body string) {
	r.t.Helper()
	r.pending(0)
	for _, client := range clients {
		r.expect(client, body)
	}
}

// takeEveryBuffer does what a crowd of slow fills would, and returns the bytes that are lent.
func (r *rig) takeEveryBuffer() int64 {
	for granted := true; granted; {
		_, granted = r.store.Buffer(1)
	}
	return r.store.Stats().BufferBytes
}

func (r *rig) expectBuffers(want int64) {
	r.t.Helper()
	synctest.Wait()
	if got := r.store.Stats().BufferBytes; got != want {
		r.t.Fatalf("fills hold %d bytes, want %d", got, want)
	}
}

func TestABufferGrowsAsBytesArrive(t *testing.T) {
	inBubbleWith(t, smallStore(16<<20), func(t *testing.T, r *rig) {
		body, client := noise(2<<20), r.get()
		content, feed := io.Pipe()
		r.pending(1)[0].respond(200, ttl.Storable, len(body), content)
		r.expectBuffers(32 << 10)
		_, _ = io.WriteString(feed, body[:100_000])
		r.expectBuffers(128 << 10)
		_, _ = io.WriteString(feed, body[100_000:1_500_000])
		r.expectBuffers(store.ChunkLimit)
		_, _ = io.WriteString(feed, body[1_500_000:])
		r.expect(client, body)
		r.expectBuffers(0)
	})
}

func TestAFillWithoutMemoryIsSharedAndStored(t *testing.T) {
	body := noise(300_000)
	for _, size := range []int{1000, store.InlineLimit, store.InlineLimit + 1, len(body)} {
		for _, length := range []int{size, -1} {
			for _, before := range []int{0, size / 3} { // the bytes that come before memory runs out
				inBubbleWith(t, smallStore(16<<20), func(t *testing.T, r *rig) {
					clients := r.crowd(10)
					content, feed := io.Pipe()
					if before == 0 {
						r.takeEveryBuffer()
					}
					r.pending(1)[0].respond(200, ttl.Storable, length, content)
					_, _ = io.WriteString(feed, body[:before])
					synctest.Wait()
					r.takeEveryBuffer()
					_, _ = io.WriteString(feed, body[before:size-1])
					clients = append(clients, r.crowd(10)...)
					_, _ = io.WriteString(feed, body[size-1:size])
					feed.Close()
					r.expectFromOneFetch(clients, body[:size])
					if stored := r.storedBody(); stored != body[:size] {
						t.Fatalf("%d bytes of %d are stored", len(stored), size)
					}
				})
			}
		}
	}
}

func (r *rig) storedBody() string {
	r.t.Helper()
	members := r.cache.Members("/a", r.now())
	if len(members) != 1 {
		r.t.Fatalf("%d entries are stored", len(members))
	}
	e := members[0].Entry
	var out collector
	out.WriteString(e.Object.Body)
	for at := int64(len(e.Object.Body)); at < e.Object.Size; at += e.ChunkSize {
		if chunk, found := r.cache.Chunks(e.Object.Key, e.Object.Version).Get(int(at / e.ChunkSize)); found {
			_, _ = out.SendChunk(chunk, 0, int64(chunk.Len()))
		}
	}
	return out.String()
}

func TestWaitersShareAFillThatTheStoreRefuses(t *testing.T) {
	for size, waiters := range map[int]int{1000: 200, 100_000: 200, 2<<20 + 1: 10} {
		for _, memory := range []bool{true, false} {
			inBubbleWith(t, smallStore(16<<20), func(t *testing.T, r *rig) {
				r.store.Close()
				var held int64
				if !memory {
					held = r.takeEveryBuffer()
				}
				body, clients := noise(size), r.crowd(waiters)
				r.pending(1)[0].respondWith(ttl.Storable, body)
				r.expectFromOneFetch(clients, body)
				r.expectBuffers(held)
			})
		}
	}
}

func TestWaitersShareABodyThatIsTooLargeToStore(t *testing.T) {
	inBubbleWith(t, smallStore(4<<20), func(t *testing.T, r *rig) {
		body, clients := noise(int(r.cache.MaxObjectSize())+1), r.crowd(10)
		r.pending(1)[0].respondWith(ttl.Storable, body)
		r.expectFromOneFetch(clients, body)
		if stats := r.store.Stats(); stats.Objects+stats.Chunks+stats.BufferBytes != 0 {
			t.Fatalf("%+v", stats)
		}
	})
}

func TestAStalledReaderOfAnUnstoredFillIsLeftToFetchTheRest(t *testing.T) {
	for _, validator := range []string{`ETag: "v1"`, "Server: none"} {
		inBubbleWith(t, smallStore(16<<20), func(t *testing.T, r *rig) {
			r.store.Close()
			body, resume := noise(2<<20+1), make(chan struct{})
			stalled, others, began := r.getStalling(resume), r.crowd(3), time.Now()
			r.pending(1)[0].respond(200, ttl.Storable, len(body), strings.NewReader(body), validator)
			r.expectFromOneFetch(others, body)
			if waited := time.Since(began); waited != lagTimeout {
				t.Errorf("the others waited %v", waited)
			}
			close(resume)
			r.pending(1)[0].respond(200, ttl.Storable, len(body), strings.NewReader(body), validator)
			r.expect(stalled, body)
			r.expectBuffers(0)
		})
	}
}

func TestALoneReaderOfAnUnstoredFillMayStall(t *testing.T) {
	inBubbleWith(t, smallStore(16<<20), func(t *testing.T, r *rig) {
		r.store.Close()
		body, resume := noise(2<<20+1), make(chan struct{})
		client := r.getStalling(resume)
		r.pending(1)[0].respondWith(ttl.Storable, body)
		time.Sleep(10 * lagTimeout)
		close(resume)
		r.expectFromOneFetch([]<-chan string{client}, body)
	})
}
