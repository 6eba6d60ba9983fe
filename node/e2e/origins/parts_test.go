package origins

import (
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func bytesSent(server *rig.Nginx) (total int64) {
	for _, sent := range server.Log() {
		total += sent.Bytes
	}
	return total
}

func bytesOnDisk(t *testing.T, n *rig.Node) (total int64) {
	err := filepath.WalkDir(n.DataDir(), func(_ string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			total += min(info.Size(), info.Sys().(*syscall.Stat_t).Blocks*512)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return total
}

func TestTheMiddleOfAVideoCostsOnlyItsParts(t *testing.T) {
	t.Parallel()
	video := rig.Content("video", 48*mib)
	if rig.Long() {
		video = rig.Content("video", 600*mib)
	}
	root := t.TempDir()
	writeFile(t, filepath.Join(root, "video"), video, time.Hour)
	origin := rig.StartNginx(t, root, "")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {part_size: 4MiB}")})
	start := video.Size()/2 - mib/2 // so that the range touches four parts
	expectRange(t, c.Children[0], "/video", video, start, 10*mib)
	rig.Eventually(t, "the last part has been fetched", func() bool { return bytesSent(origin) >= 16*mib })
	for _, n := range c.Nodes() {
		if r := expectRange(t, n, "/video", video, start, 10*mib); r.Result() != "TCP_HIT" {
			t.Errorf("%s: got %s", n.Name, r.Result())
		}
	}
	for _, n := range []*rig.Node{c.Children[0], c.Parents[0]} {
		n.Stop()
		stored := bytesOnDisk(t, n)
		if t.Logf("%s stores %d bytes", n.Name, stored); stored < 10*mib || stored > 20*mib {
			t.Fail()
		}
	}
	if t.Logf("the origin sent %d bytes", bytesSent(origin)); bytesSent(origin) > 20*mib {
		t.Fail()
	}
}

func TestFFmpegSeeksThroughTheCluster(t *testing.T) {
	t.Parallel()
	run := func(program string, arguments ...string) string {
		out, err := exec.CommandContext(t.Context(), rig.Need(t, program), append([]string{"-v", "error"}, arguments...)...).CombinedOutput()
		if err != nil {
			t.Fatalf("%s: %v\n%s", program, err, out)
		}
		return string(out)
	}
	// Lossless frames make a large file with little work. Its index is at its end.
	root := t.TempDir()
	film := filepath.Join(root, "film.mp4")
	run("ffmpeg", "-f", "lavfi", "-i", "testsrc2=s=320x240:r=5:d=40", "-c:v", "png", "-compression_level", "0", film)
	origin := rig.StartNginx(t, root, "")
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {part_size: 1MiB}")})
	address := []string{"-headers", "Host: " + rig.Host + "\r\n", "-i", "http://" + c.Children[0].Addr + "/film.mp4"}
	if got := run("ffprobe", append(address, "-show_entries", "format=duration", "-of", "csv=p=0")...); !strings.HasPrefix(got, "40.0") {
		t.Errorf("the duration is %q", got)
	}
	frame := func(input ...string) string {
		return run("ffmpeg", append(append([]string{"-ss", "31"}, input...), "-frames:v", "1", "-f", "md5", "-")...)
	}
	if got, want := frame(address...), frame("-i", film); got != want || !strings.HasPrefix(got, "MD5=") {
		t.Errorf("the frame is %q, want %q", got, want)
	}
	if sent := bytesSent(origin); sent > 36*mib { // of 44; open-ended ranges run on into the sockets' buffers
		t.Errorf("the origin sent %d bytes", sent)
	}
}

// versions serves an object that a test can change without changing its size.
type versions struct {
	current atomic.Int64
	size    int64
	dress   func(w http.ResponseWriter, r *http.Request, version int64)
}

func (v *versions) content(version int64) *io.SectionReader {
	return rig.Content(fmt.Sprint("version", version), v.size)
}

func (v *versions) text(version int64) string {
	return rig.Text(fmt.Sprint("version", version), int(v.size))
}

func (v *versions) serve(w http.ResponseWriter, r *http.Request) {
	version := v.current.Load()
	v.dress(w, r, version)
	http.ServeContent(w, r, "a.bin", time.Time{}, v.content(version))
}

func withETag(w http.ResponseWriter, _ *http.Request, version int64) {
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
}

var kindsOfOrigin = map[string]func(http.ResponseWriter, *http.Request, int64){
	"strong ETag": withETag,
	"date": func(w http.ResponseWriter, _ *http.Request, version int64) {
		w.Header().Set("Last-Modified", time.Unix(1e9+version, 0).UTC().Format(http.TimeFormat))
	},
	"one weak ETag": func(w http.ResponseWriter, _ *http.Request, _ int64) { w.Header().Set("ETag", `W/"same"`) },
	"no validator":  func(http.ResponseWriter, *http.Request, int64) {},
	"ignores Range": func(w http.ResponseWriter, r *http.Request, version int64) {
		withETag(w, r, version)
		r.Header.Del("Range")
	},
	"no-store": func(w http.ResponseWriter, r *http.Request, version int64) {
		withETag(w, r, version)
		w.Header().Set("Cache-Control", "no-store")
	},
}

func TestPartsOfTwoVersionsAreNeverJoined(t *testing.T) {
	t.Parallel()
	for name, dress := range kindsOfOrigin {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			object := &versions{size: 3*mib + 5, dress: dress}
			origin := rig.StartOrigin(t, object.serve)
			c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {part_size: 1MiB}")})
			for part := range int64(3) {
				target, old := fmt.Sprint("/a", part), object.current.Load()
				expectRange(t, c.Children[0], target, object.content(old), part*mib+10, 100)
				object.current.Add(1)
				r := c.Children[0].Try(http.MethodGet, target, "")
				if r.Err != nil {
					if r = c.Children[0].Get(target); r.Body != object.text(old+1) {
						t.Fatalf("part %d: the retry got %d, and not the new version", part, r.Status)
					}
				}
				if r.Body != object.text(old) && r.Body != object.text(old+1) {
					t.Fatalf("part %d: got %d with %d bytes of neither version", part, r.Status, len(r.Body))
				}
			}
		})
	}
}

func TestAnyRangeIsRightWhateverTheOriginAndThePartSizes(t *testing.T) {
	t.Parallel()
	for name, dress := range kindsOfOrigin {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			object := &versions{size: 2*mib + 77, dress: dress}
			origin := rig.StartOrigin(t, object.serve)
			c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {part_size: 1MiB}")})
			child, text, random := c.Children[0], object.text(0), rand.New(rand.NewPCG(3, 4))
			child.Reload(rig.Site(origin.Addr, "origin: {part_size: 300KiB}"))
			if r := child.Get("/0", "Range: bytes=-50"); r.Body != text[len(text)-50:] {
				t.Errorf("the tail: got %d with %d bytes", r.Status, len(r.Body))
			}
			if r := child.Get("/1", "Range: bytes=99999999-"); r.Status != http.StatusRequestedRangeNotSatisfiable {
				t.Errorf("past the end: got %d", r.Status)
			}
			if r := child.Try(http.MethodHead, "/2", ""); r.Status != http.StatusOK || r.Header.Get("Content-Length") != fmt.Sprint(object.size) {
				t.Errorf("HEAD: got %d %v", r.Status, r.Header)
			}
			for i := range 12 {
				start := random.Int64N(object.size)
				expectRange(t, child, fmt.Sprint("/", i%4), object.content(0), start, 1+random.Int64N(min(object.size-start, mib)))
			}
			if r := child.Get("/3"); r.Status != http.StatusOK || r.Body != text {
				t.Errorf("the whole: got %d with %d bytes", r.Status, len(r.Body))
			}
		})
	}
}

func TestAnEmptyObjectAndAnErrorHaveNoParts(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	writeFile(t, filepath.Join(root, "empty"), strings.NewReader(""), time.Hour)
	writeFile(t, filepath.Join(root, "small"), strings.NewReader("small"), time.Hour)
	origin := rig.StartNginx(t, root, "")
	for _, setting := range []string{"part_size: 1", "full_range_init: on"} {
		n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {"+setting+"}")})
		for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
			for target, body := range map[string]string{"/empty": "", "/small": "small"} {
				if r := n.Expect(target, result, body); r.Status != http.StatusOK || r.Header.Get("Content-Range") != "" {
					t.Errorf("%s, %s: got %d %v", setting, target, r.Status, r.Header)
				}
			}
			if r := n.Get("/missing", "Range: bytes=5000000-"); r.Status != http.StatusNotFound {
				t.Errorf("%s: got %d", setting, r.Status)
			}
		}
	}
}

func TestTheTailOfAColdObjectDoesNotWaitForItsStart(t *testing.T) {
	t.Parallel()
	object := &versions{size: 8 * mib, dress: withETag}
	text, release := object.text(0), make(chan struct{})
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("Range") != "" {
			object.serve(w, r)
			return
		}
		withETag(w, r, 0)
		w.Header().Set("Content-Length", fmt.Sprint(len(text)))
		_, _ = io.WriteString(w, text[:100_000])
		select {
		case <-release:
			_, _ = io.WriteString(w, text[100_000:])
		case <-r.Context().Done():
		}
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {receive_timeout: 30}")})
	child := c.Children[0]
	expectRange(t, child, "/a", object.content(0), object.size-1000, 1000)
	if r := child.Get("/a", "Range: bytes=0-9,-1000"); !strings.Contains(r.Body, text[:10]) || !strings.Contains(r.Body, text[len(text)-1000:]) {
		t.Errorf("both ends: got %d with %d bytes", r.Status, len(r.Body))
	}
	close(release)
	asked := origin.Total()
	if r := child.Get("/a"); r.Body != text || origin.Total() != asked {
		t.Errorf("the first fetch did not go on: %s", r.Header.Get("Cache-Status"))
	}
}

func TestAPartThatIsRefusedForNowLeavesTheOthers(t *testing.T) {
	t.Parallel()
	var limited atomic.Bool
	film := rig.Text("film", 1<<20)
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if limited.Load() {
			w.WriteHeader(http.StatusTooManyRequests)
			return
		}
		w.Header().Set("ETag", `"1"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(film))
	})
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(origin.Addr, "origin: {part_size: 64KiB}")})
	const first = "Range: bytes=0-65535"
	n.Expect("/film", "TCP_MISS", film[:64<<10], first)
	limited.Store(true)
	if r := n.Get("/film", "Range: bytes=300000-"); r.Status < http.StatusBadRequest {
		t.Errorf("got %d", r.Status)
	}
	n.Expect("/film", "TCP_HIT", film[:64<<10], first)
}
