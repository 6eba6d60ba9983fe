package edge

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"

	"golang.org/x/net/http2"

	"tiercache/node/e2e/rig"
)

func run(t *testing.T, program string, arguments ...string) string {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Timeout)
	defer cancel()
	var complaints strings.Builder
	command := exec.CommandContext(ctx, rig.Need(t, program), arguments...)
	command.Stderr, command.WaitDelay = &complaints, rig.Timeout
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", program, err, &complaints)
	}
	return string(out)
}

const pageObjects = 60

// gallery serves a page of scripts, which writes down how many ran and what protocols brought them.
func gallery(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/" {
		w.Header().Set("Content-Type", "text/javascript")
		fmt.Fprintf(w, "ran.add(%q); // %s", r.URL.Path, strings.Repeat("-", 20_000))
		return
	}
	fmt.Fprint(w, `<!doctype html><link rel=icon href="data:,"><script>const ran = new Set()</script>`)
	for i := range pageObjects {
		fmt.Fprintf(w, `<script src="/%d.js"></script>`, i)
	}
	fmt.Fprint(w, `<script>document.title = ran.size + " over " + [...new Set(performance.getEntriesByType("resource").map(e => e.nextHopProtocol))]</script>`)
}

func TestOutsideClientsLoadAPageOverHTTP2(t *testing.T) {
	t.Parallel()
	for name, load := range map[string]func(t *testing.T, p *securePort, site string){
		"curl": func(t *testing.T, p *securePort, site string) {
			out := run(t, "curl", "-q", "-sS", "--noproxy", "*", "--parallel", "--cacert", p.certificate.Cert, "--connect-to", "::"+p.addr,
				"-o", t.TempDir()+"/#1", "-w", "%{http_version} %{http_code}\n", fmt.Sprintf("%s[0-%d].js", site, pageObjects-1))
			if out != strings.Repeat("2 200\n", pageObjects) {
				t.Errorf("got %q", out)
			}
		},
		"h2load": func(t *testing.T, p *securePort, site string) {
			arguments := []string{"-n", "600", "-c", "3", "-m", "20", "--connect-to", p.addr}
			for i := range pageObjects {
				arguments = append(arguments, fmt.Sprintf("%s%d.js", site, i))
			}
			if out := run(t, "h2load", arguments...); !strings.Contains(out, "protocol: h2") || !strings.Contains(out, "600 succeeded") || !strings.Contains(out, "600 2xx") {
				t.Error(out)
			}
		},
		"chromium": func(t *testing.T, p *securePort, site string) {
			out := run(t, "chromium", "--headless", "--no-sandbox", "--disable-gpu", "--no-proxy-server", "--disable-background-networking", "--ignore-certificate-errors",
				"--user-data-dir="+t.TempDir(), "--host-resolver-rules=MAP "+rig.Host+" "+p.addr+", MAP * ~NOTFOUND", "--dump-dom", site)
			if want := fmt.Sprintf("<title>%d over h2</title>", pageObjects); !strings.Contains(out, want) {
				t.Errorf("no %s in %.300q", want, out[max(len(out)-300, 0):])
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			origin := rig.StartOrigin(t, gallery)
			_, secure := startPair(t, rig.Site(origin.Addr))
			load(t, secure, "https://"+rig.Host+":"+secure.port+"/")
			for i := range pageObjects {
				if count := origin.Count(fmt.Sprintf("/%d.js", i)); count != 1 {
					t.Errorf("object %d was fetched %d times", i, count)
				}
			}
			if via := origin.Last().Header.Get("Via"); !strings.HasPrefix(via, "2 child-1") || !strings.Contains(via, "parent-1") {
				t.Errorf("Via is %q", via)
			}
		})
	}
}

func TestHTTP2AnswersAsHTTP1Does(t *testing.T) {
	t.Parallel()
	child, secure := startPair(t, rig.Site(rig.StartOrigin(t, shop).Addr))
	large := fmt.Sprint("/bytes/", 5*mib+1)
	must(t, expectReply(secure.try(http.MethodGet, large, ""), rig.Text("bytes", 5*mib+1)))
	for _, c := range []struct {
		method, target, body, field string
		status                      int
	}{
		{"GET", large, "", "X: y", 200}, {"HEAD", large, "", "X: y", 200}, {"GET", "/bytes/0", "", "X: y", 200},
		{"GET", large, "", "Range: bytes=1048000-3000000", 206}, {"GET", large, "", "Range: bytes=-1", 206},
		{"GET", large, "", "Range: bytes=0-9,4000000-4000009", 206}, {"GET", large, "", "Range: bytes=9000000-", 416},
		{"GET", large, "", `If-None-Match: "1"`, 304}, {"GET", large, "", `If-Match: "2"`, 412},
		{"PUT", "/upload", rig.Text("upload", 2*mib), "Expect: 100-continue", 200},
	} {
		child.Try(c.method, c.target, "", c.field) // so that both are hits
		one, two := child.Try(c.method, c.target, c.body, c.field), secure.try(c.method, c.target, c.body, c.field)
		if one.Err != nil || two.Err != nil || one.Status != c.status || two.Status != c.status {
			t.Fatalf("%s %s: got %d (%v) and %d (%v)", c.method, c.field, one.Status, one.Err, two.Status, two.Err)
		}
		for _, r := range []*rig.Reply{&one, &two} {
			if _, boundary, multipart := strings.Cut(r.Header.Get("Content-Type"), "boundary="); multipart {
				r.Body, r.Header["Content-Type"], r.Header["Content-Length"] = strings.ReplaceAll(r.Body, boundary, ""), nil, nil
			}
			r.Header["Age"], r.Header["Date"], r.Header["Cache-Status"] = nil, nil, nil
		}
		if one.Body != two.Body || fmt.Sprint(one.Header) != fmt.Sprint(two.Header) {
			t.Errorf("%s %s: HTTP/1 has %d bytes and %v\nHTTP/2 has %d bytes and %v", c.method, c.field, len(one.Body), one.Header, len(two.Body), two.Header)
		}
	}
}

func TestHTTP2StreamsAFillAndShowsItsFailure(t *testing.T) {
	t.Parallel()
	origin := startHeld(t)
	_, secure := startPair(t, rig.Site(origin.Addr, longTimeout))
	broken := beginHeld(t, secure.open, "/held?broken")
	origin.Stop()
	if r := broken(); r.Err == nil {
		t.Errorf("a broken body ended cleanly with %q", r.Body)
	}
	origin.Start()
	leader, follower := beginHeld(t, secure.open, "/held"), beginHeld(t, secure.open, "/held")
	must(t, expectReply(secure.try(http.MethodGet, "/beside", ""), "/beside"))
	close(origin.release)
	must(t, expectReply(leader(), "second"))
	must(t, expectReply(follower(), "second"))
	if origin.Count("/held") != 1 {
		t.Errorf("%d fetches", origin.Count("/held"))
	}
}

func TestUploadsAndAnswersStreamAtOnceOverHTTP2(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		for piece := make([]byte, 4); ; _ = control.Flush() {
			if _, err := io.ReadFull(r.Body, piece); err != nil {
				return
			}
			_, _ = w.Write(piece)
		}
	})
	_, secure := startPair(t, rig.Site(origin.Addr))
	upload, more := io.Pipe()
	defer more.Close()
	response, err := secure.open(http.MethodPost, "/echo", io.MultiReader(strings.NewReader("ping"), upload))
	must(t, err)
	defer response.Body.Close()
	if first, _ := io.ReadAll(io.LimitReader(response.Body, 4)); string(first) != "ping" {
		t.Fatalf("got %q", first)
	}
	_, _ = io.WriteString(more, "pong")
	more.Close()
	must(t, expectReply(rig.Read(response, nil), "pong"))
}

func TestARefusedUploadThatEndsShortStillGetsTheReason(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{})
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).EnableFullDuplex()
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		_ = http.NewResponseController(w).Flush()
		select {
		case <-ended:
		case <-r.Context().Done():
		}
		fmt.Fprint(w, "too large")
	})
	_, secure := startPair(t, rig.Site(origin.Addr))
	c := rig.DialFrames(t, secure.addr, secure.certificate.Trust(rig.Host, "h2"), rig.WideOpen)
	id, _ := c.Begin(rig.Fields(http.MethodPost, "/", "content-length", "1000000"), true)
	_ = c.WriteData(id, false, []byte("start"))
	c.OnFrame = func(f http2.Frame) {
		switch f.(type) {
		case *http2.MetaHeadersFrame:
			_ = c.WriteData(id, true, nil)
			_ = c.WritePing(false, [8]byte{})
		case *http2.PingFrame:
			close(ended)
		}
	}
	if r := c.Await(id); r.Err != nil || r.Body != "too large" {
		t.Errorf("got %d %q (%v)", r.Status, r.Body, r.Err)
	}
}

func TestClientThatOffersOnlyHTTP10CanConnect(t *testing.T) {
	t.Parallel()
	_, secure := startPair(t, rig.Site(rig.StartOrigin(t, shop).Addr))
	rig.Dial(t, secure.addr, secure.certificate.Trust(rig.Host, "http/1.0")).Send("GET /a HTTP/1.0\r\nHost: " + rig.Host + "\r\n\r\n").Expect(http.StatusOK)
}

func TestCertificatesAreChosenByNameAndReadAgainOnReload(t *testing.T) {
	t.Parallel()
	origin, secure := startHeld(t), newSecurePort(t)
	wildcard, exact := rig.NewCertificate(t, "*.img.test"), rig.NewCertificate(t, "a.img.test")
	config := rig.Site(origin.Addr, longTimeout) + secure.settings(wildcard, exact)
	n := rig.Start(t, rig.Options{Inside: true, Config: config})
	expect := func(name string, want rig.Certificate) {
		t.Helper()
		w := rig.Dial(t, secure.addr, &tls.Config{ServerName: name, InsecureSkipVerify: true})
		w.Send(head("GET /a")).Expect(http.StatusOK)
		if got := w.Conn.(*tls.Conn).ConnectionState().PeerCertificates[0]; !got.Equal(want.Pair.Leaf) {
			t.Errorf("%q got another certificate, for %v", name, got.DNSNames)
		}
	}
	for name, want := range map[string]rig.Certificate{"A.img.test": exact, "b.img.test": wildcard, "other.test": secure.certificate, "": secure.certificate} {
		expect(name, want)
	}
	if origin.Last().Header.Get("X-Forwarded-Proto") != "https" {
		t.Errorf("the origin got %v", origin.Last().Header)
	}

	download, renewed := beginHeld(t, secure.open, "/held"), rig.NewCertificate(t, "a.img.test")
	must(t, os.Rename(renewed.Cert, exact.Cert))
	if r := n.Reload(config); r.Status == http.StatusOK || !strings.Contains(r.Body, "cert.pem") {
		t.Errorf("a certificate without its key: got %d %s", r.Status, r.Body)
	}
	expect("a.img.test", exact)
	must(t, os.Rename(renewed.Key, exact.Key))
	n.Reload(config)
	expect("a.img.test", renewed)
	close(origin.release)
	must(t, expectReply(download(), "second"))
}

func TestHitInRAMAllocatesNothingOverHTTP2(t *testing.T) {
	if rig.Race() {
		t.Skip("the race detector empties pools at random")
	}
	origin, secure := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Vary", r.URL.Query().Get("vary"))
		shop(w, r)
	}), newSecurePort(t)
	const rules = `headers: {rules: ['$URL[/*], $RES[X-Seen: #CLIENTIP on #PORT], set', '$URL[/*], $RES[Vary: Origin], append', '$URL[/*], $RES[Via], unset']}`
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr, "preset: web", rules) + secure.settings() + "log: {access: access.log}\n"})
	for _, target := range []string{"/bytes/1024", "/bytes/40000", "/bytes/1024?vary=Accept-Encoding", "/bytes/1024?vary=Accept-Encoding,Accept-Language,Cookie"} {
		c := secure.dial(t, rig.WideOpen)
		fields := rig.Fields("GET", target, "accept-encoding", "gzip, br", "accept-language", "en-GB,en;q=0.9", "cookie", "_ga=1", "cookie", "_gid=2", "user-agent", "test")
		c.Ask(rig.Fields("GET", target)) // so that ours is not the first variant
		c.Ask(fields)
		const hits = 20_000
		before := n.Metric("go_memstats_mallocs_total")
		// crypto/tls allocates once for each read of the socket, so that is shared out.
		var ids [20]uint32
		for range hits / len(ids) {
			c.Together(func() {
				for i := range ids {
					ids[i], _ = c.Begin(fields, false)
					_ = c.WriteWindowUpdate(0, 40_000)
				}
			})
			for _, id := range ids {
				if r := c.Await(id); r.Result() != "TCP_HIT" || !strings.HasPrefix(r.Header.Get("X-Seen"), "127.") {
					t.Fatalf("%s: got %v, %v", target, r.Header, r.Err)
				}
			}
		}
		// A reading of the metrics and the node's timers allocate a few thousand times themselves.
		if count := n.Metric("go_memstats_mallocs_total") - before; count > hits/2 {
			t.Errorf("%s: %.0f allocations in %d hits", target, count, hits)
		}
	}
}

func TestHTTP2PassesOnEarlyHintsAndSplitCookies(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Link", "</a.css>")
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("X-Long", strings.Repeat("a", 20_000))
		fmt.Fprint(w, "ok")
	})
	_, secure := startPair(t, rig.Site(origin.Addr))
	c := secure.dial(t, rig.WideOpen)
	id, _ := c.Begin(rig.Fields("GET", "/hinted"), false)
	if r := c.Await(id); r.Status != http.StatusEarlyHints || r.Header.Get("Link") != "</a.css>" {
		t.Fatalf("got %d %v, %v", r.Status, r.Header, r.Err)
	}
	if r := c.Await(id); r.Body != "ok" || len(r.Header.Get("X-Long")) != 20_000 {
		t.Errorf("got %d %q, %v", r.Status, r.Body, r.Err)
	}

	seen := rig.StartOrigin(t, shop)
	_, secure = startPair(t, rig.Site(seen.Addr))
	must(t, expectReply(secure.dial(t, rig.WideOpen).Ask(rig.Fields("PUT", "/a", "cookie", "a=1", "x", "y", "cookie", "b=2")), "/a"))
	if got := seen.Last().Header["Cookie"]; len(got) != 1 || got[0] != "a=1; b=2" {
		t.Errorf("the origin got the cookies %q", got)
	}
}

func TestNghttpUploadsAndDownloadsThroughSmallWindows(t *testing.T) {
	t.Parallel()
	_, secure := startPair(t, rig.Site(rig.StartOrigin(t, shop).Addr))
	upload, text := t.TempDir()+"/upload", rig.Text("upload", 5*mib)
	must(t, os.WriteFile(upload, []byte(text), 0o600))
	// nghttp's wait for a 100 times out after a second even if one has come, and fails an upload that is still going.
	must(t, os.WriteFile(upload+"-short", []byte("short"), 0o600))
	for want, arguments := range map[string][]string{
		"/echo" + text:                 {"--data", upload, "--trailer", "sum: 1", "/echo"},
		"/echoshort":                   {"--data", upload + "-short", "--expect-continue", "--trailer", "sum: 1", "/echo"},
		rig.Text("bytes", 300_000):     {"--window-bits", "12", "--header-table-size", "0", "--continuation", "/bytes/300000"},
		rig.Text("bytes", 200_000)[9:]: {"--padding", "100", "--header", "range: bytes=9-", "/bytes/200000"},
	} {
		last := len(arguments) - 1
		arguments[last] = "https://" + secure.addr + arguments[last]
		if got := run(t, "nghttp", append(arguments, "--header", ":authority: "+rig.Host)...); got != want {
			t.Errorf("%v: got %d bytes, %.100q", arguments, len(got), got)
		}
	}
}
