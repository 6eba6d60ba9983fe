package upgrade

import (
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestOpensTheReleasesDisksAndJournal(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*rig.Node){"after a clean stop": (*rig.Node).Stop, "after a kill": (*rig.Node).Kill} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := startSite(t)
			n := rig.Start(t, rig.Options{Config: s.config(), Program: rig.ReleasedBinary(t)})
			objects := keptObjects(s)
			for i := range objects {
				objects[i].fill(n)
			}
			before, after := invalidations("before"), invalidations("after")
			for _, i := range slices.Concat(before, after) {
				i.fill(s, n)
			}
			const refilled = "/refilled/a"
			s.expect(n, "TCP_MISS", refilled)
			s.change(refilled)
			n.Invalidate("purge?tag=" + tagOf(refilled))
			s.expect(n, "TCP_REF_MISS", refilled)
			awaitWritten(t, s, n)
			// These come last, so that a kill leaves the latest of them in the journal alone.
			for _, i := range before {
				i.issue(t, s, n, 1)
			}
			end(n)

			n.Program = rig.Binary(t)
			n.Start()
			requests := s.Total()
			for _, o := range objects {
				o.expectKept(t, n)
			}
			s.expect(n, "TCP_HIT", refilled) // replaying the journal spares what came after a purge
			if got := s.Total() - requests; got != 0 {
				t.Errorf("the origin got %d requests for what was stored", got)
			}
			expectOnlyMissingPartsFetched(t, s, n)
			for _, i := range before {
				i.expectInForce(t, s, n)
			}
			for _, i := range after {
				i.issue(t, s, n, 1)
				i.expectInForce(t, s, n)
			}
		})
	}
}

func TestTheReleaseOpensWhatThisVersionStored(t *testing.T) {
	t.Parallel()
	s := startSite(t)
	n := rig.Start(t, rig.Options{Config: s.config(), Program: rig.Binary(t)})
	objects, later := keptObjects(s), invalidations("later")
	for i := range objects {
		objects[i].fill(n)
	}
	for _, i := range later {
		i.fill(s, n)
	}
	n.Stop()

	n.Program = rig.ReleasedBinary(t)
	n.Start()
	for _, o := range objects {
		o.expectKept(t, n)
	}
	for _, i := range later {
		i.issue(t, s, n, 1)
		i.expectInForce(t, s, n)
	}
}

// keptObject is a request whose response the release stores, and nobody invalidates.
type keptObject struct {
	target, body, result string
	fields               []string

	released rig.Reply // the release's hit
	asked    time.Time // just before that hit
}

const inParts = "/parts/a.chunked"

func keptObjects(s *site) []keptObject {
	objects := []keptObject{{target: "/kept/a.missing", body: s.body("/kept/a.missing"), result: "TCP_NEGATIVE_HIT"}}
	add := func(target, body string, fields ...string) {
		objects = append(objects, keptObject{target: target, body: body, result: "TCP_HIT", fields: fields})
	}
	for _, target := range []string{"/kept/inline", "/kept/a.empty", "/kept/a.chunked"} {
		add(target, s.body(target))
	}
	add("/kept/inline?b=2&a=%2F", s.body("/kept/inline"))
	for _, language := range []string{"en", "ko"} {
		add("/kept/a.varied", s.variant("/kept/a.varied", language), "Accept-Language: "+language)
	}
	add(inParts, s.body(inParts)[partSize:2*partSize], "Host: "+partsHost, fmt.Sprintf("Range: bytes=%d-%d", partSize, 2*partSize-1))
	return objects
}

func (o *keptObject) fill(n *rig.Node) {
	n.Expect(o.target, "TCP_MISS", o.body, o.fields...)
	o.asked = time.Now()
	o.released = n.Expect(o.target, o.result, o.body, o.fields...)
}

func (o keptObject) expectKept(t *testing.T, n *rig.Node) {
	t.Helper()
	r := n.Expect(o.target, o.result, o.body, o.fields...)
	if r.Status != o.released.Status {
		t.Errorf("%s: status %d, but %d from the release", o.target, r.Status, o.released.Status)
	}
	for _, name := range []string{"Cache-Control", "Content-Length", "Content-Range", "Content-Type", "ETag", "Vary"} {
		if got, want := r.Header.Get(name), o.released.Header.Get(name); got != want {
			t.Errorf("%s: %s is %q, but %q from the release", o.target, name, got, want)
		}
	}
	// Each figure is rounded to a second.
	was, left := freshFor(t, o.released), freshFor(t, r)
	if left > was || left < was-time.Since(o.asked)-time.Second {
		t.Errorf("%s is fresh for %v, but for %v in the release", o.target, left, was)
	}
}

func freshFor(t *testing.T, hit rig.Reply) time.Duration {
	t.Helper()
	status := hit.Header.Get("Cache-Status")
	_, ttl, _ := strings.Cut(status, "; ttl=")
	var seconds int
	if _, err := fmt.Sscanf(ttl, "%d", &seconds); err != nil {
		t.Fatalf("no ttl in Cache-Status %q", status)
	}
	return time.Duration(seconds) * time.Second
}

// expectOnlyMissingPartsFetched completes the object of which the release stored the second part.
func expectOnlyMissingPartsFetched(t *testing.T, s *site, n *rig.Node) {
	t.Helper()
	earlier := len(s.Requests())
	if r := n.Get(inParts, "Host: "+partsHost); r.Body != s.body(inParts) {
		t.Errorf("the object in parts: %d, with %d bytes that are not the origin's", r.Status, len(r.Body))
	}
	var starts []int
	for _, r := range s.Requests()[earlier:] {
		var start int
		if _, err := fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-", &start); err != nil {
			t.Errorf("the origin was asked for the whole of %s", r.RequestURI)
		}
		starts = append(starts, start)
	}
	slices.Sort(starts)
	if want := []int{0, 2 * partSize}; !slices.Equal(starts, want) {
		t.Errorf("fetched the parts at %v, want those at %v", starts, want)
	}
}

// awaitWritten waits until a kill would lose nothing that is stored. Each disk is written in
// order, so it stores markers, enough for both disks to get one, and looks for them in the files.
func awaitWritten(t *testing.T, s *site, n *rig.Node) {
	t.Helper()
	var markers []string
	for i := range 32 {
		markers = append(markers, fmt.Sprintf("/marker/%02d", i))
		s.expect(n, "TCP_MISS", markers[i])
	}
	rig.Eventually(t, "the markers are on the disks", func() bool {
		err := filepath.WalkDir(n.Dir, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := os.ReadFile(name)
			markers = slices.DeleteFunc(markers, func(target string) bool { return bytes.Contains(data, []byte(target)) })
			return err
		})
		return err == nil && len(markers) == 0
	})
}
