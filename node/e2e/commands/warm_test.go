package commands

import (
	"bytes"
	"compress/gzip"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"tiercache/node/e2e/rig"
)

func TestWarmAsksTheNodeAndNotTheListedHost(t *testing.T) {
	t.Parallel()
	origin, listed := rig.StartOrigin(t, echo), rig.StartOrigin(t, echo)
	config := fmt.Sprintf("vhosts: [{name: shop.test, default: on, origin: {addresses: [%q]}}]", origin.Addr)
	n := rig.Start(t, rig.Options{Config: config, Inside: true})
	targets := []string{"/", "/a|b%2Fc", "//double", "/x/../y", "/q?a=1&b=2", "/%ED%95%9C%20b"}
	list := "# a comment\r\n\r\n"
	for _, target := range append(targets[:5:5], "/한%20b#top", "") {
		list += "http://" + listed.Addr + target + "\r\n"
	}
	file := writeFile(t, list)
	cmd := command(t, "warm", file, "--admin", n.AdminAddr)
	cmd.Env = append(cmd.Env, "HTTP_PROXY=http://"+listed.Addr)
	start(t, cmd)().expect(0, `\A6 requests, .*: 6 loaded, 0 already cached, 0 not stored, 0 redirected, 0 failed\n\z`)
	for _, target := range targets {
		if origin.Count(target) != 1 {
			t.Errorf("the origin was asked %d times for %s", origin.Count(target), target)
		}
	}
	n.Expect("/q?a=1&b=2", "TCP_HIT", "/q?a=1&b=2")
	through(t, n, "warm", file).expect(0, `0 loaded, 6 already cached`)
	if listed.Total() != 0 || origin.Total() != 6 {
		t.Errorf("the listed host got %d requests, and the origin %d", listed.Total(), origin.Total())
	}
}

func TestWarmKeepsToItsConcurrency(t *testing.T) {
	t.Parallel()
	var open, over atomic.Int64
	release := make(chan struct{})
	n, origin := startNode(t, func(w http.ResponseWriter, r *http.Request) {
		if open.Add(1) > 3 {
			over.Add(1)
		}
		select {
		case <-release:
		case <-t.Context().Done():
		}
		open.Add(-1)
		echo(w, r)
	})
	const urls = 12
	list := ""
	for i := range urls {
		list += fmt.Sprintf("shop.test/%d\n", i)
	}
	wait := start(t, command(t, "warm", "-j", "3", writeFile(t, list), "--admin", n.AdminAddr))
	for done := range urls {
		rig.Eventually(t, "every slot is in use", func() bool { return origin.Total() >= min(done+3, urls) })
		release <- struct{}{}
	}
	if wait().expect(0, `12 loaded`); over.Load() > 0 {
		t.Error("more than 3 requests were open at once")
	}
}

func gzipped(text string) string {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	_, _ = io.WriteString(w, text)
	w.Close()
	return packed.String()
}

func TestWarmFollowsASitemapIndexThroughTheNode(t *testing.T) {
	t.Parallel()
	files := map[string]string{
		"/index.xml": `<sitemapindex><sitemap><loc>https://shop.test/one.xml.gz</loc></sitemap>
			<sitemap><loc>https://shop.test/index.xml</loc></sitemap><sitemap><loc>https://shop.test/two.txt</loc></sitemap></sitemapindex>`,
		"/one.xml.gz": gzipped(`<?xml version="1.0"?><urlset><url><loc>https://shop.test/a?x=1&amp;y=2</loc></url></urlset>`),
		"/two.txt":    "https://shop.test/b\n",
	}
	n, origin := startNode(t, func(w http.ResponseWriter, r *http.Request) {
		if strings.Contains(r.URL.Path, "absent") {
			http.NotFound(w, r)
		} else if file, found := files[r.URL.Path]; found {
			fmt.Fprint(w, file)
		} else {
			w.Header().Set("Vary", "Accept-Encoding, X-Device")
			echo(w, r)
		}
	})
	through(t, n, "warm", "https://shop.test/index.xml", "-H", "X-Device: phone").expect(0, `^2 requests.* 2 loaded`)
	for _, target := range []string{"/a?x=1&y=2", "/b"} {
		n.Expect(target, "TCP_HIT", target, "Accept-Encoding: gzip, deflate, br, zstd", "X-Device: phone")
	}
	through(t, n, "warm", "https://shop.test/absent.xml").expect(1, `absent.xml: 404 Not Found`)
	before := origin.Total()
	feed(t, n, "shop.test/c\nftp://shop.test/\x1b[2J\n", "warm", "-").expect(1, `standard input: line 2: expected`)
	feed(t, n, "<urlset><url><loc>shop.test/c</loc></url>", "warm", "-").expect(1, `unexpected EOF`)
	feed(t, n, "", "warm", "-").expect(1, `lists no URL`)
	feed(t, n, "shop.test/c", "warm", "-", "--via", unusedAddress(t)).expect(1, `no answer from the service port`)
	through(t, n, "warm", "absent.txt").expect(1, `absent.txt: no such file`)
	for _, flag := range []string{"--concurrency=0", "--timeout=0", "--header=x", "--header=Host: a", "--via=a/b"} {
		name, _, _ := strings.Cut(flag, "=")
		feed(t, n, "shop.test/c", "warm", "-", flag).expect(2, name)
	}
	if origin.Total() != before {
		t.Error("a refused list was warmed in part")
	}
}

// troubled answers each path in the way that it names.
func troubled(w http.ResponseWriter, r *http.Request) {
	switch r.URL.Path {
	case "/private":
		w.Header().Set("Cache-Control", "no-store")
	case "/moved":
		w.Header().Set("Location", "/new\u009b2J")
		w.WriteHeader(http.StatusFound)
	case "/absent":
		http.NotFound(w, r)
	case "/cut":
		w.Header().Set("Content-Length", "100")
		fmt.Fprint(w, "short")
	case "/stalled":
		<-r.Context().Done()
	default:
		echo(w, r)
	}
}

func TestWarmReportsWhatItCouldNotLoad(t *testing.T) {
	t.Parallel()
	n, origin := startNode(t, troubled)
	const list = "shop.test/good\nshop.test/private\nshop.test/moved\n"
	feed(t, n, list, "warm", "-").expect(0, `^not stored: http://shop.test/private: no-store$`,
		`^redirected: http://shop.test/moved: 302 Found to /new\\u009b2J$`, `1 loaded, 0 already cached, 1 not stored, 1 redirected, 0 failed`)
	e := feed(t, n, list+"shop.test/absent\nshop.test/cut\nother.test/a", "warm", "-", "--json").expect(3, `^failed: http://shop.test/absent: 404`, `^failed: http://shop.test/cut: `)
	tally := decode[struct {
		Total, Cached, Failed int
		Problems              []struct{ URL string }
	}](e)
	if tally.Total != 6 || tally.Cached != 1 || tally.Failed != 3 || len(tally.Problems) != 5 {
		t.Errorf("%+v", tally)
	}
	feed(t, n, "shop.test/stalled", "warm", "-", "--timeout=200ms").expect(1, `^failed: .*no progress for 200ms`)

	cmd := command(t, "warm", "-j1", writeFile(t, "shop.test/good\nshop.test/stalled?2\nshop.test/never"), "--admin", n.AdminAddr)
	wait := start(t, cmd)
	rig.Eventually(t, "the second URL is asked for", func() bool { return origin.Count("/stalled?2") > 0 })
	_ = cmd.Process.Signal(syscall.SIGINT)
	wait().expect(3, `^1 request, .* 0 failed\nInterrupted, with 2 to go`)
}

func TestWarmUsesTheTLSPortForHTTPS(t *testing.T) {
	t.Parallel()
	sample := httptest.NewTLSServer(nil) // for its certificate, which names example.com
	sample.Close()
	key, err := x509.MarshalPKCS8PrivateKey(sample.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	certFile := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: sample.Certificate().Raw})))
	keyFile := writeFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) { fmt.Fprint(w, r.Header.Get("X-Forwarded-Proto")) })
	n := rig.Start(t, rig.Options{Inside: true, Config: fmt.Sprintf(
		"tls: {listen: [%q], certificates: [{cert: %q, key: %q}]}\nvhosts: [{name: example.com, origin: {addresses: [%q]}}]",
		unusedAddress(t), certFile, keyFile, origin.Addr)})
	file := writeFile(t, "https://example.com/secure\nhttp://example.com/plain")
	through(t, n, "warm", file).expect(3, `^failed: https://example.com/secure: .*certificate`)
	cmd := command(t, "warm", file, "--admin", n.AdminAddr)
	cmd.Env = append(cmd.Env, "SSL_CERT_FILE="+certFile)
	start(t, cmd)().expect(0)
	n.Expect("/secure", "TCP_HIT", "https", "Host: example.com")
	n.Expect("/plain", "TCP_HIT", "http", "Host: example.com")
}

// openTerminal gives the two ends of a new pseudo-terminal.
func openTerminal(t *testing.T) (screen, program *os.File) {
	t.Helper()
	must := func(err error) {
		if t.Helper(); err != nil {
			t.Fatal(err)
		}
	}
	screen, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	t.Cleanup(func() { screen.Close() })
	must(unix.IoctlSetPointerInt(int(screen.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetInt(int(screen.Fd()), unix.TIOCGPTN)
	must(err)
	program, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	must(err)
	return screen, program
}

func TestWarmDrawsAProgressBarOnATerminal(t *testing.T) {
	t.Parallel()
	n, _ := startNode(t, troubled)
	screen, program := openTerminal(t)
	cmd := command(t, "warm", writeFile(t, "shop.test/good\nshop.test/stalled"), "--admin", n.AdminAddr)
	cmd.Stderr = program
	wait := start(t, cmd)
	program.Close()
	halfway, seen := regexp.MustCompile(`\r\x1b\[K\[={12} {12}\] 1/2  5 B`), []byte(nil)
	for buffer := make([]byte, 1024); !halfway.Match(seen); {
		count, err := screen.Read(buffer)
		if seen = append(seen, buffer[:count]...); err != nil {
			t.Fatalf("%v after %q", err, seen)
		}
	}
	_ = cmd.Process.Signal(syscall.SIGINT)
	rest, _ := io.ReadAll(screen) // it ends in an error when the program exits
	if wait().expect(3); !bytes.HasSuffix(rest, []byte("\r\x1b[K")) {
		t.Errorf("the bar was left on the screen: %q", rest)
	}
}
