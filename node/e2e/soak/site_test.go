//go:build soak

package soak

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"tiercache/node/e2e/rig"
)

// partsHost is the vhost that fetches by part_size.
const partsHost = "parts.test"

const shelves = 50

// object is one URL of the site. Its bytes follow from its version and the request's language.
type object struct {
	number  int
	host    string
	size    int64
	varies  bool
	unsized bool // sent chunked
	maxAge  int

	version  atomic.Int64
	promised [children]atomic.Int64 // the oldest version that each child may still serve
}

func (o *object) path() string { return fmt.Sprintf("/shelf%d/%d", o.number%shelves, o.number) }

func (o *object) name(version int64, language string) string {
	if !o.varies {
		language = ""
	}
	return fmt.Sprintf("%d-%d-%s", o.number, version, language)
}

type site struct {
	all                  []*object
	small, medium, large []*object
}

func newSite(random *rand.Rand) *site {
	s := new(site)
	add := func(class *[]*object, size int64) *object {
		n := len(s.all)
		o := &object{number: n, host: rig.Host, size: size, maxAge: []int{2, 30, 3600}[n%3]}
		s.all, *class = append(s.all, o), append(*class, o)
		return o
	}
	for _, size := range []int64{0, 1, 32 << 10, 32<<10 + 1} {
		add(&s.small, size)
	}
	for i := range 5000 {
		o := add(&s.small, random.Int64N(1<<(8+i%9)))
		o.varies, o.unsized = i%7 == 0, i%11 == 0
	}
	for _, size := range []int64{1 << 20, 1<<20 + 1, 2 << 20} {
		add(&s.medium, size)
	}
	for i := range 400 {
		o := add(&s.medium, 64<<10+random.Int64N(4<<20))
		if o.varies, o.unsized = i%7 == 0, i%11 == 0; i%5 == 0 {
			o.host, o.unsized = partsHost, false
		}
	}
	for _, host := range []string{rig.Host, partsHost} {
		for _, size := range []int64{12 << 20, 40 << 20, 100 << 20} {
			add(&s.large, size).host = host
		}
	}
	return s
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if strings.HasPrefix(r.URL.Path, troublePrefix) {
		serveTrouble(w, r)
	}
	number, _ := strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
	o := s.all[number]
	version := o.version.Load()
	name := o.name(version, r.Header.Get("Accept-Language"))
	fields := w.Header()
	fields.Set("ETag", strconv.Quote(name))
	fields.Set("X-Version", strconv.FormatInt(version, 10))
	fields.Set("Content-Type", "application/octet-stream")
	fields.Set("Cache-Control", fmt.Sprintf("max-age=%d", o.maxAge))
	fields.Set("Surrogate-Key", fmt.Sprintf("shelf%d", number%shelves))
	if o.varies {
		fields.Set("Vary", "Accept-Language")
	}
	if o.unsized && r.Header.Get("Range") == "" && r.Header.Get("If-None-Match") == "" {
		_ = http.NewResponseController(w).Flush()
		_, _ = io.Copy(w, rig.Content(name, o.size))
		return
	}
	http.ServeContent(w, r, "", time.Time{}, rig.Content(name, o.size))
}
