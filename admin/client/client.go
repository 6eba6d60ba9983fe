// Package client calls a node's management API, for the command line.
package client

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"tiercache/admin"
)

const (
	defaultPort = "10040"
	maxReply    = 64 << 20
	dialTimeout = 5 * time.Second
	callTimeout = 2 * time.Minute
)

// Client calls one node.
type Client struct {
	base      url.URL
	token     string
	transport *http.Transport // used bare: a redirect or a proxy would take the token elsewhere
}

// New takes HOST[:PORT], or an http or https URL. An address that a node would
// listen on, such as :10040, means this machine.
func New(address, token string) (*Client, error) {
	if strings.ContainsFunc(token, func(c rune) bool { return c < ' ' || c == 0x7f }) {
		return nil, errors.New("the token must be one line of text")
	}
	base, err := parseAddress(address)
	if err != nil {
		return nil, err
	}
	dialer := &net.Dialer{Timeout: dialTimeout}
	return &Client{base: base, token: token, transport: &http.Transport{DialContext: dialer.DialContext, MaxResponseHeaderBytes: 64 << 10}}, nil
}

func parseAddress(address string) (url.URL, error) {
	if strings.Contains(address, "@") {
		return url.URL{}, errors.New("the admin address takes no user or password; use the token")
	}
	text, port := address, ""
	if !strings.Contains(address, "://") {
		text, port = "http://"+address, defaultPort
	}
	u, err := url.Parse(text)
	if err != nil || u.Host == "" || u.RawQuery != "" || u.Scheme != "http" && u.Scheme != "https" {
		return url.URL{}, fmt.Errorf("expected an admin address such as 127.0.0.1:10040, got %q", address)
	}
	port = cmp.Or(u.Port(), port)
	if port != "" {
		host := u.Hostname()
		if isWildcard(host) {
			host = "127.0.0.1"
		}
		u.Host = net.JoinHostPort(host, port)
	}
	return url.URL{Scheme: u.Scheme, Host: u.Host, Path: strings.TrimRight(u.Path, "/")}, nil
}

func isWildcard(host string) bool {
	ip, _ := netip.ParseAddr(host)
	return host == "" || ip.IsUnspecified()
}

// Refusal is a call that the node turned down.
type Refusal struct {
	Status int
	Reason string
}

func (r *Refusal) Error() string { return fmt.Sprintf("%s (HTTP %d)", r.Reason, r.Status) }

// post sends parameters as a body, where they have more room than in a query.
func (c *Client) post(ctx context.Context, route string, parameters url.Values) (status int, body []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	resp, err := c.send(ctx, route, parameters)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	body, err = c.readReply(resp)
	return resp.StatusCode, body, err
}

func (c *Client) send(ctx context.Context, route string, parameters url.Values) (*http.Response, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, c.base.String()+route, strings.NewReader(parameters.Encode()))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if c.token != "" {
		req.Header.Set("Authorization", "Bearer "+c.token)
	}
	resp, err := c.transport.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("no answer from the admin port at %s: %w", c.base.Host, cause(err))
	}
	return resp, nil
}

func (c *Client) readReply(resp *http.Response) ([]byte, error) {
	body, err := io.ReadAll(io.LimitReader(resp.Body, maxReply))
	if err != nil {
		return nil, fmt.Errorf("the response from %s broke off: %w", c.base.Host, cause(err))
	}
	var outcome admin.Envelope[json.RawMessage]
	if json.Unmarshal(body, &outcome) == nil && outcome.Status == admin.StatusFail {
		return nil, &Refusal{resp.StatusCode, outcome.Reason}
	}
	return body, nil
}

// cause drops the addresses that a network error repeats.
func cause(err error) error {
	if failure, ok := errors.AsType[*net.OpError](err); ok {
		return failure.Err
	}
	return err
}

func (c *Client) notTheAPI(status int) error {
	return fmt.Errorf("%s does not answer as an admin port does (HTTP %d)", c.base.Host, status)
}

// open reads an envelope. Its own status decides, since purge.no_target_status can make a success a 404.
func open[T any](c *Client, status int, body []byte) (admin.Envelope[T], error) {
	var reply admin.Envelope[T]
	if json.Unmarshal(body, &reply) != nil || reply.Result == nil || reply.Status != admin.StatusOK && reply.Status != admin.StatusPartial {
		return reply, c.notTheAPI(status)
	}
	return reply, nil
}

func call[T any](ctx context.Context, c *Client, route string, parameters url.Values) (admin.Envelope[T], error) {
	status, body, err := c.post(ctx, route, parameters)
	if err != nil {
		return admin.Envelope[T]{}, err
	}
	return open[T](c, status, body)
}
