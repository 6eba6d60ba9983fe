package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"tiercache/node/e2e/rig"
)

func echoPath(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.URL.Path) }

func TestEachURLCostsTheOriginOneRequestAndAnyNodePurges(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, echoPath)
	c := rig.StartCluster(t, 2, 2, rig.Options{Config: rig.Site(origin.Addr)})
	held := map[string]int{}
	for i := range 200 {
		path := fmt.Sprintf("/%d", i)
		for _, child := range c.Children {
			child.Expect(path, "TCP_MISS", path)
			child.Expect(path, "TCP_HIT", path)
		}
		first, second := len(c.Parents[0].Stored(path)), len(c.Parents[1].Stored(path))
		if first+second != 1 {
			t.Fatalf("%s is held by %d parents", path, first+second)
		}
		held[c.Parents[second].Name]++
	}
	if origin.Total() != 200 || held["parent-1"] < 60 || held["parent-2"] < 60 {
		t.Fatalf("the origin got %d requests; the parents hold %v", origin.Total(), held)
	}
	for i, n := range c.Nodes() {
		path := fmt.Sprintf("/%d", i)
		if report := n.Invalidate("purge?url=shop.test" + path); report.Partial || report.Count != 3 || len(report.Nodes) != 4 {
			t.Fatalf("a purge through %s: %+v", n.Name, report)
		}
		for _, child := range c.Children {
			child.Expect(path, "TCP_REF_MISS", path)
		}
		if origin.Count(path) != 2 {
			t.Fatalf("%s was fetched %d times", path, origin.Count(path))
		}
	}
}

func TestRestartedNodeHitsWithoutTheOrigin(t *testing.T) {
	t.Parallel()
	bodies := map[string]string{"/empty": "", "/small": rig.Text("small", 1000), "/large": rig.Text("large", 3<<20+1)}
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, bodies[r.URL.Path]) })
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr)})
	for path, body := range bodies {
		n.Expect(path, "TCP_MISS", body)
	}
	origin.Stop()
	n.Stop()
	n.Start()
	for path, body := range bodies {
		n.Expect(path, "TCP_HIT", body)
	}
}

// The long form takes all of /usr/share/doc and a file larger than the default disk.
func TestRealSiteComesBackByteForByte(t *testing.T) {
	t.Parallel()
	tree, files, largeSize := "/usr/share/doc", 150, int64(24<<20)
	if rig.Long() {
		files, largeSize = 1<<30, 2<<30
	}
	root := t.TempDir()
	large, err := os.Create(filepath.Join(root, "large"))
	if err != nil {
		t.Fatal(err)
	}
	defer large.Close()
	if _, err := io.Copy(large, rig.Content("large", largeSize)); err != nil || os.Symlink(tree, filepath.Join(root, "doc")) != nil {
		t.Fatal("cannot lay out the site", err)
	}
	paths := []string{"/large"}
	_ = fs.WalkDir(os.DirFS(tree), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() && len(paths) < files {
			paths = append(paths, "/doc/"+path)
		}
		return nil
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(rig.StartNginx(t, root, "").Addr)})
	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		for _, path := range paths {
			response, err := c.Children[0].Open(http.MethodGet, (&url.URL{Path: path}).EscapedPath(), nil) //nolint:bodyclose // digestOf closes it
			if err != nil {
				t.Fatal(err)
			}
			file, err := os.Open(root + path)
			if err != nil {
				t.Fatal(err)
			}
			if digestOf(t, response.Body) != digestOf(t, file) {
				t.Fatalf("%s differs", path)
			}
			if got := response.Header.Get("X-Cache"); got != result && (path != "/large" || !rig.Long()) {
				t.Fatalf("%s: got %s, want %s", path, got, result)
			}
		}
	}
	for _, n := range c.Nodes() {
		if t.Logf("%s: %d files, peak RSS %d MiB", n.Name, len(paths), n.PeakRSS()>>20); !rig.Race() && n.PeakRSS() > 400<<20 {
			t.Errorf("%s went over 400 MiB", n.Name)
		}
	}
}

func digestOf(t *testing.T, r io.ReadCloser) string {
	t.Helper()
	defer r.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, r); err != nil {
		t.Fatal(err)
	}
	return string(sum.Sum(nil))
}
