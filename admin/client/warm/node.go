package warm

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"
)

const dialTimeout = 5 * time.Second

// Node is a node's service ports.
type Node struct {
	plain, secure string // one may be empty
	transports    map[string]*http.Transport
	timeout       time.Duration
}

// NewNode takes the addresses of a node's HTTP and HTTPS ports, of which one may be empty.
// A request fails once it has made no progress for timeout.
func NewNode(plain, secure string, timeout time.Duration) *Node {
	return &Node{plain, secure, map[string]*http.Transport{"http": transportTo(plain), "https": transportTo(secure)}, timeout}
}

// ParseAddress reads HOST:PORT or http[s]://HOST[:PORT] as one of the addresses for NewNode.
func ParseAddress(text string) (plain, secure string, err error) {
	full := text
	if !strings.Contains(text, "://") {
		full = "http://" + text
	}
	u, err := url.Parse(full)
	switch {
	case strings.Contains(text, "@"):
		return "", "", errors.New("a node's address takes no user or password")
	case err != nil || u.Host == "" || strings.Trim(u.RequestURI(), "/") != "":
	case u.Scheme == "http":
		return net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "80")), "", nil
	case u.Scheme == "https":
		return "", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "443")), nil
	}
	return "", "", fmt.Errorf("expected a service address such as 192.0.2.1:8080 or https://192.0.2.1, got %q", text)
}

func (n *Node) String() string { return cmp.Or(n.plain, n.secure) }

// transportTo dials one address whatever the URL's host, which still gives Host and the TLS server name.
func transportTo(address string) *http.Transport {
	return &http.Transport{
		DialContext:  func(ctx context.Context, _, _ string) (net.Conn, error) { return dial(ctx, address) },
		MaxIdleConns: MaxConcurrency, MaxIdleConnsPerHost: MaxConcurrency, MaxResponseHeaderBytes: 128 << 10,
		TLSHandshakeTimeout: 2 * dialTimeout, DisableCompression: true,
	}
}

func dial(ctx context.Context, address string) (net.Conn, error) {
	return (&net.Dialer{Timeout: dialTimeout}).DialContext(ctx, "tcp", address)
}

// Probe fails at once where every URL would.
func (n *Node) Probe(ctx context.Context) error {
	conn, err := dial(ctx, n.String())
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return fmt.Errorf("no answer from the service port at %s: %w", n, failure.Err)
	} else if err != nil {
		return err
	}
	return conn.Close()
}

// get keeps to the URL's scheme where the node has a port for it, since an origin may answer each differently.
func (n *Node) get(ctx context.Context, u URL, fields http.Header) (*http.Response, error) {
	scheme := u.Scheme
	if n.plain == "" {
		scheme = "https"
	} else if n.secure == "" {
		scheme = "http"
	}
	raw := &url.URL{Scheme: scheme, Host: u.Host, Opaque: u.Target}
	if strings.HasPrefix(u.Target, "//") {
		raw.Opaque = "//" + u.Host + u.Target // sent in absolute form: net/http takes a leading // for a host
	}
	req := &http.Request{Method: http.MethodGet, URL: raw, Host: u.Host, Header: http.Header{"User-Agent": {"tiercache-warm"}}}
	if scheme != u.Scheme {
		req.Header.Set("X-Forwarded-Proto", u.Scheme)
	}
	maps.Copy(req.Header, fields)

	ctx, cancel := context.WithCancelCause(ctx)
	stall := time.AfterFunc(n.timeout, func() { cancel(fmt.Errorf("no progress for %s", n.timeout)) })
	resp, err := n.transports[scheme].RoundTrip(req.WithContext(ctx))
	if err != nil {
		stall.Stop()
		cancel(nil)
		return nil, err
	}
	resp.Body = &watchedBody{resp.Body, stall, n.timeout, cancel}
	return resp, nil
}

// watchedBody limits silence, not the whole transfer, so that an object may be of any size.
type watchedBody struct {
	io.ReadCloser
	stall   *time.Timer
	timeout time.Duration
	cancel  context.CancelCauseFunc
}

func (b *watchedBody) Read(p []byte) (int, error) {
	b.stall.Reset(b.timeout)
	return b.ReadCloser.Read(p)
}

func (b *watchedBody) Close() error {
	b.stall.Stop()
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}
