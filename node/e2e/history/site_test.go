package history

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	objects     = 48
	directories = 8
	tags        = 7
)

// site is an origin whose objects say which version they are. They never expire by themselves.
type site struct{ versions [objects]atomic.Int64 }

func pathOf(object int) string { return fmt.Sprintf("/dir%d/%d", object%directories, object) }

func tagOf(object int) string { return fmt.Sprintf("tag%d", object%tags) }

// bodyOf makes one object in eight large enough to be stored in chunks, and to be joined while it arrives.
func bodyOf(object int, version int64) string {
	head, size := fmt.Sprintf("%d %d\n", object, version), 100
	if object < directories-2 {
		size = 80 << 10
	}
	return head + rig.Text(head, size)
}

// versionOf checks that a body is wholly one version of an object.
func versionOf(object int, body string) (version int64, whole bool) {
	var named int
	_, err := fmt.Sscanf(body[:min(len(body), 40)], "%d %d\n", &named, &version)
	return version, err == nil && body == bodyOf(object, version)
}

// ServeHTTP settles on a version first and then takes its time, so that purges overtake responses.
func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	object, err := strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
	if err != nil {
		http.NotFound(w, r)
		return
	}
	version := s.versions[object].Load()
	etag := fmt.Sprintf(`"%d"`, version)
	w.Header().Set("ETag", etag)
	w.Header().Set("Cache-Control", "max-age=86400, stale-while-revalidate=86400, stale-if-error=86400")
	w.Header().Set("Surrogate-Key", "all "+tagOf(object))
	if object%5 == 0 {
		w.Header().Set("Vary", "Accept-Language")
	}
	dawdle()
	if r.Header.Get("If-None-Match") == etag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	body := bodyOf(object, version)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	fmt.Fprint(w, body[:len(body)/2])
	w.(http.Flusher).Flush()
	dawdle()
	fmt.Fprint(w, body[len(body)/2:])
}

func dawdle() {
	if rand.IntN(6) == 0 {
		time.Sleep(rand.N(80 * time.Millisecond))
	}
}
