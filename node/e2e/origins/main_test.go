package origins

import (
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const mib = 1 << 20

// quickRecovery is origin settings under which a server that is back is soon used.
const quickRecovery = "recovery: {count: 2, cycle: 50ms, uri: /probe}"

// logged has the origin and DNS logs written beside the configuration.
func logged(t *testing.T, config string) (text string, logs func() string) {
	path := filepath.Join(t.TempDir(), "origin.log")
	return config + fmt.Sprintf("log: {origin: %q, dns: %q}\n", path, path), func() string {
		data, _ := os.ReadFile(path)
		return string(data)
	}
}

// awaitLine waits for a line that has all the words.
func awaitLine(t *testing.T, logs func() string, words ...string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("a line with %q is logged", words), func() bool {
		return slices.ContainsFunc(strings.Split(logs(), "\n"), func(line string) bool {
			return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(line, word) })
		})
	})
}

type originStatus struct {
	VirtualHost          string
	Address, Address2    []map[string]string
	ActiveIP, InactiveIP []map[string]int
}

func statusOf(n *rig.Node) originStatus {
	return rig.AdminJSON[struct{ Origin []originStatus }](n, "/monitoring/origin?vhost="+rig.Host).Origin[0]
}

func sameIPs(listed []map[string]int, want []string) bool {
	var ips []string
	for _, entry := range listed {
		ips = slices.AppendSeq(ips, maps.Keys(entry))
	}
	return slices.Equal(slices.Sorted(slices.Values(ips)), slices.Sorted(slices.Values(want)))
}

func awaitIPs(t *testing.T, n *rig.Node, active []string, inactive ...string) {
	t.Helper()
	rig.Eventually(t, fmt.Sprintf("%v are active and %v inactive", active, inactive), func() bool {
		status := statusOf(n)
		return sameIPs(status.ActiveIP, active) && sameIPs(status.InactiveIP, inactive)
	})
}

// writeFile dates the file in the past, which nginx makes its validators from.
func writeFile(t *testing.T, path string, content io.Reader, age time.Duration) {
	t.Helper()
	file, err := os.Create(path + ".new")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if _, err = io.Copy(file, content); err == nil {
		err = os.Chtimes(file.Name(), time.Time{}, time.Now().Add(-age))
	}
	if err == nil {
		err = os.Rename(file.Name(), path)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func expectRange(t *testing.T, n *rig.Node, target string, content *io.SectionReader, start, length int64) rig.Reply {
	t.Helper()
	want, _ := io.ReadAll(io.NewSectionReader(content, start, length))
	r := n.Get(target, fmt.Sprintf("Range: bytes=%d-%d", start, start+length-1))
	if r.Status != http.StatusPartialContent || r.Body != string(want) || r.Header.Get("Content-Range") != fmt.Sprintf("bytes %d-%d/%d", start, start+length-1, content.Size()) {
		t.Fatalf("%d bytes from %d: got %d with %d other bytes, %v", length, start, r.Status, len(r.Body), r.Header)
	}
	return r
}

func says(text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, text) }
}

func uncached(n *rig.Node, serial int64, want ...string) error {
	r := n.Try(http.MethodGet, fmt.Sprintf("/page?%d", serial), "")
	if r.Err != nil || r.Status != http.StatusOK || !slices.Contains(want, r.Body) {
		return fmt.Errorf("got %d %.200q, %w", r.Status, r.Body, r.Err)
	}
	return nil
}
