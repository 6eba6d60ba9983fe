package edge

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const mib = 1 << 20

// shop serves /bytes/N with a body of that size, and anything else with its own target.
func shop(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=600")
	if number, sized := strings.CutPrefix(r.URL.Path, "/bytes/"); sized {
		size, _ := strconv.ParseInt(number, 10, 64)
		w.Header().Set("ETag", `"1"`)
		http.ServeContent(w, r, "a.bin", time.Time{}, rig.Content("bytes", size))
		return
	}
	body, err := io.ReadAll(r.Body)
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	_, _ = w.Write(append([]byte(r.RequestURI), body...))
}

// held is an origin that sends the first half of /held, and the second once it is released.
type held struct {
	*rig.Origin
	release chan struct{}
}

func startHeld(t *testing.T) *held {
	h := &held{release: make(chan struct{})}
	h.Origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/held" {
			shop(w, r)
			return
		}
		_, _ = io.WriteString(w, "first")
		_ = http.NewResponseController(w).Flush()
		select {
		case <-h.release:
			_, _ = io.WriteString(w, "second")
		case <-r.Context().Done():
		}
	})
	return h
}

// longTimeout keeps a held body from timing out.
const longTimeout = "origin: {receive_timeout: 60}"

// beginHeld reads the first half of /held. The function returned reads the rest.
func beginHeld(t *testing.T, open func(method, target string, body io.Reader, fields ...string) (*http.Response, error), target string) func() rig.Reply {
	t.Helper()
	response, err := open(http.MethodGet, target, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { response.Body.Close() })
	if first, err := io.ReadAll(io.LimitReader(response.Body, 5)); string(first) != "first" {
		t.Fatalf("got %q, %v", first, err)
	}
	return func() rig.Reply { return rig.Read(response, nil) }
}

// securePort is a node's tls.listen, with a client that speaks only HTTP/2 to it.
type securePort struct {
	addr, port  string
	certificate rig.Certificate
	client      *http.Client
}

func newSecurePort(t *testing.T) *securePort {
	p := &securePort{addr: rig.FreeAddresses(t, rig.NewIP(), 1)[0], certificate: rig.NewCertificate(t, rig.Host), client: rig.NewClient()}
	_, p.port, _ = strings.Cut(p.addr, ":")
	transport := p.client.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.Protocols = p.certificate.Trust(rig.Host), new(http.Protocols)
	transport.Protocols.SetHTTP2(true)
	t.Cleanup(p.client.CloseIdleConnections)
	return p
}

// settings are the top-level lines that open the port, with its own certificate first.
func (p *securePort) settings(more ...rig.Certificate) string {
	text := fmt.Sprintf("tls:\n  listen: [%q]\n  certificates:\n", p.addr)
	for _, c := range append([]rig.Certificate{p.certificate}, more...) {
		text += fmt.Sprintf("    - {cert: %q, key: %q}\n", c.Cert, c.Key)
	}
	return text
}

func (p *securePort) open(method, target string, body io.Reader, fields ...string) (*http.Response, error) {
	return rig.Send(p.client, method, "https://"+p.addr+target, rig.Host, body, fields)
}

func (p *securePort) try(method, target, body string, fields ...string) rig.Reply {
	return rig.Read(p.open(method, target, strings.NewReader(body), fields...)) //nolint:bodyclose // Read closes it
}

// startPair runs a parent, and a child that has a TLS port.
func startPair(t *testing.T, config string) (*rig.Node, *securePort) {
	t.Helper()
	c, secure := rig.StartCluster(t, 1, 0, rig.Options{Inside: true, Config: config}), newSecurePort(t)
	child := c.Prepare("child")
	child.WriteConfig(config + secure.settings())
	child.Launch()
	c.AwaitAgreement()
	return child, secure
}

// head is a request head in wire form.
func head(start string, lines ...string) string {
	return strings.Join(append([]string{start + " HTTP/1.1", "Host: " + rig.Host}, lines...), "\r\n") + "\r\n\r\n"
}

func expectReply(r rig.Reply, body string) error {
	if r.Err != nil || r.Status != http.StatusOK || r.Body != body {
		return fmt.Errorf("got %d %.100q, want %.100q: %w", r.Status, r.Body, body, r.Err)
	}
	return nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
