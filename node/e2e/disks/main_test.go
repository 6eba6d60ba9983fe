package disks

import (
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

// pathOf names an object of a size.
func pathOf(name string, size int) string { return fmt.Sprintf("/%d/%s", size, name) }

func paths(name string, count, size int) (all []string) {
	for i := range count {
		all = append(all, pathOf(name+strconv.Itoa(i), size))
	}
	return all
}

func sizeOf(path string) int {
	size, _ := strconv.Atoi(strings.Split(path, "/")[1])
	return size
}

func bodyOf(path string) string { return rig.Text(path, sizeOf(path)) }

func serveSized(w http.ResponseWriter, r *http.Request) {
	if w.Header().Set("Cache-Control", "max-age=3600"); !strings.Contains(r.URL.Path, "untagged") {
		w.Header().Set("ETag", `"1"`)
	}
	body := rig.Content(r.URL.Path, int64(sizeOf(r.URL.Path)))
	if strings.Contains(r.URL.Path, "unsized") {
		_, _ = io.Copy(w, body) // with no length, and deaf to Range
		return
	}
	http.ServeContent(w, r, "x.bin", time.Time{}, body)
}

// withDisks is a configuration with little RAM and a low tolerance for errors.
func withDisks(origin, size string, dirs ...string) string {
	config := rig.Site(origin) + "store:\n  memory: 16MiB\n  fail_count: 3\n  disks:\n"
	for _, dir := range dirs {
		config += fmt.Sprintf("    - {path: %s, size: %s}\n", dir, size)
	}
	return config
}

func expectAll(n *rig.Node, result string, paths []string) {
	for _, path := range paths {
		n.Expect(path, result, bodyOf(path))
	}
}

// whole makes a request that must be answered in full, from wherever. It may be called from any goroutine.
func whole(t *testing.T, n *rig.Node, path string) rig.Reply {
	r := n.Try(http.MethodGet, path, "")
	if r.Err != nil || r.Status != http.StatusOK || r.Body != bodyOf(path) {
		t.Errorf("%s: %d %s with %d bytes, %v", path, r.Status, r.Result(), len(r.Body), r.Err)
	}
	return r
}

func command(t *testing.T, n *rig.Node, name, dir string) {
	t.Helper()
	if r := n.Admin("/command/" + name + "?disk=" + url.QueryEscape(dir)); r.Status != http.StatusOK {
		t.Fatalf("%s: %d %s", name, r.Status, r.Body)
	}
}

type host struct {
	State  string
	System struct {
		Storage struct{ Disk []struct{ Status string } }
	}
}

func hostOf(n *rig.Node) host {
	return rig.AdminJSON[struct{ Host host }](n, "/monitoring/realtime").Host
}

func statuses(n *rig.Node) string {
	var all []string
	for _, disk := range hostOf(n).System.Storage.Disk {
		all = append(all, disk.Status)
	}
	return strings.Join(all, " ")
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func segments(t *testing.T, dir string) []string {
	names, err := filepath.Glob(filepath.Join(dir, "*.seg"))
	must(t, err)
	return names
}

// smallFileSystem mounts a tmpfs for the test. Without the right to, the test skips.
func smallFileSystem(t *testing.T, size string) string {
	dir := t.TempDir()
	if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size="+size); err != nil {
		t.Skipf("cannot mount a tmpfs: %v", err)
	}
	t.Cleanup(func() { _ = unix.Unmount(dir, unix.MNT_DETACH) }) // the test may have done it
	return dir
}

// fill takes all the room that a file system has, and returns the file that holds it.
func fill(t *testing.T, dir string) string {
	f, err := os.CreateTemp(dir, "ballast")
	must(t, err)
	defer f.Close()
	for block := make([]byte, 64<<10); err == nil; {
		_, err = f.Write(block)
	}
	return f.Name()
}
