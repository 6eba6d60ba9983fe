package history

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"path"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

type site string

const (
	shop     site = "shop"
	blog     site = "blog"
	catchAll site = "catch-all"
)

// resource is a URL as one site's origin is asked for it.
type resource struct {
	site site
	url  string
}

// origins has a server for each site. A body says which resource and version it is, and never expires by itself.
// All the resources of an object change together, so versions can be compared whatever an address comes to mean.
type origins struct {
	addresses map[site]string
	versions  [objects]atomic.Int64
	prompt    atomic.Bool // ends the dawdling
}

func startOrigins(t *testing.T) *origins {
	o := &origins{addresses: map[site]string{}}
	for _, s := range []site{shop, blog, catchAll} {
		o.addresses[s] = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { o.serve(s, w, r) }).Addr
	}
	return o
}

// bodyOf makes one object in eight large enough to be stored in chunks, and to be joined while it arrives.
func bodyOf(object int, of resource, version int64) string {
	head, size := fmt.Sprintf("%s %s %d\n", of.site, of.url, version), 100
	if object < directories-2 {
		size = 80 << 10
	}
	return head + rig.Text(head, size)
}

// identify checks that a body is wholly one version of a resource of an object.
func identify(object int, body string) (of resource, version int64, whole bool) {
	_, err := fmt.Sscanf(body[:min(len(body), 80)], "%s %s %d\n", &of.site, &of.url, &version)
	return of, version, err == nil && body == bodyOf(object, of, version)
}

// serve settles on a version first and then takes its time, so that purges overtake responses.
func (o *origins) serve(s site, w http.ResponseWriter, r *http.Request) {
	object, err := strconv.Atoi(path.Base(r.URL.Path))
	if err != nil {
		http.NotFound(w, r)
		return
	}
	version := o.versions[object].Load()
	etag := fmt.Sprintf(`"%s%s:%d"`, s, r.RequestURI, version)
	w.Header().Set("ETag", etag)
	w.Header().Set("Cache-Control", "max-age=86400, stale-while-revalidate=86400, stale-if-error=86400")
	w.Header().Set("Surrogate-Key", "all "+tagOf(object))
	if object%5 == 0 {
		w.Header().Set("Vary", "Accept-Language")
	}
	o.dawdle(object)
	if r.Header.Get("If-None-Match") == etag {
		w.WriteHeader(http.StatusNotModified)
		return
	}
	body := bodyOf(object, resource{s, r.RequestURI}, version)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	fmt.Fprint(w, body[:len(body)/2])
	w.(http.Flusher).Flush()
	o.dawdle(object)
	fmt.Fprint(w, body[len(body)/2:])
}

// dawdle spares the quiet objects, which faults read one after another.
func (o *origins) dawdle(object int) {
	if object < busyObjects && !o.prompt.Load() && rand.IntN(6) == 0 {
		time.Sleep(rand.N(80 * time.Millisecond))
	}
}
