package rig

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"tiercache/admin"
	"tiercache/tier/purge"
)

// Host is the name of the vhost that Site configures, and the Host of every request that gives no other.
const Host = "shop.test"

// Reply is a response read to its end. Err is set if there was none, or its body broke off.
type Reply struct {
	Status int
	Header http.Header
	Body   string
	Err    error
}

// Result is the X-Cache field.
func (r Reply) Result() string { return r.Header.Get("X-Cache") }

// NewClient follows no redirect, uses no proxy and adds no Accept-Encoding.
func NewClient() *http.Client {
	return &http.Client{
		Transport:     &http.Transport{DisableCompression: true, MaxIdleConnsPerHost: 128, ResponseHeaderTimeout: Timeout},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Open sends a request to the service port and leaves the body unread. Fields are "Name: value".
func (n *Node) Open(method, target string, body io.Reader, fields ...string) (*http.Response, error) {
	return Send(n.client, method, "http://"+n.Addr+target, Host, body, fields)
}

// Send makes a request with any client. Fields are "Name: value".
func Send(client *http.Client, method, url, host string, body io.Reader, fields []string) (*http.Response, error) {
	request, err := http.NewRequest(method, url, body)
	if err != nil {
		return nil, err
	}
	request.Host = host
	for _, field := range fields {
		if name, value, _ := strings.Cut(field, ": "); name == "Host" {
			request.Host = value
		} else {
			request.Header.Add(name, value)
		}
	}
	return client.Do(request)
}

// Read takes in a whole response.
func Read(response *http.Response, err error) Reply {
	if err != nil {
		return Reply{Err: err}
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	return Reply{response.StatusCode, response.Header, string(body), err}
}

// Try makes a request that may fail. It may be called from any goroutine.
func (n *Node) Try(method, target, body string, fields ...string) Reply {
	return Read(n.Open(method, target, strings.NewReader(body), fields...)) //nolint:bodyclose // Read closes it
}

// Get makes a request that must get a whole response.
func (n *Node) Get(target string, fields ...string) Reply {
	n.t.Helper()
	return n.whole(target, n.Try(http.MethodGet, target, "", fields...))
}

// Expect is Get with a check of the result and the body.
func (n *Node) Expect(target, result, body string, fields ...string) Reply {
	n.t.Helper()
	r := n.Get(target, fields...)
	if r.Result() != result || r.Body != body {
		n.t.Fatalf("%s %s: got %d %s %.100q (%s), want %s %.100q", n.Name, target, r.Status, r.Result(), r.Body, r.Header.Get("Cache-Status"), result, body)
	}
	return r
}

func (n *Node) whole(target string, r Reply) Reply {
	n.t.Helper()
	if r.Err != nil {
		n.t.Fatalf("%s %s: %v", n.Name, target, r.Err)
	}
	return r
}

// TryAdmin makes a GET on the admin port that may fail. It may be called from any goroutine.
func (n *Node) TryAdmin(target string, fields ...string) Reply {
	return n.CallAdmin(http.MethodGet, target, "", fields...)
}

// CallAdmin is TryAdmin with a method and a body.
func (n *Node) CallAdmin(method, target, body string, fields ...string) Reply {
	if n.Token != "" {
		fields = append([]string{"Authorization: Bearer " + n.Token}, fields...)
	}
	return Read(Send(n.client, method, "http://"+n.AdminAddr+target, n.AdminAddr, strings.NewReader(body), fields)) //nolint:bodyclose // Read closes it
}

// Admin makes a GET on the admin port that must get a response.
func (n *Node) Admin(target string, fields ...string) Reply {
	n.t.Helper()
	return n.whole(target, n.TryAdmin(target, fields...))
}

// AdminJSON decodes the response to a GET on the admin port.
func AdminJSON[T any](n *Node, target string) (value T) {
	n.t.Helper()
	if r := n.Admin(target); json.Unmarshal([]byte(r.Body), &value) != nil {
		n.t.Fatalf("%s %s: %d %.200q is not the JSON expected", n.Name, target, r.Status, r.Body)
	}
	return value
}

// Invalidate calls /command/ with, say, "purge?url=shop.test/a". The call must be carried out, wholly or in part.
func (n *Node) Invalidate(call string) purge.Report {
	n.t.Helper()
	var envelope admin.Envelope[purge.Report]
	r := n.Admin("/command/" + call)
	if json.Unmarshal([]byte(r.Body), &envelope) != nil || envelope.Result == nil {
		n.t.Fatalf("%s %s: %d %s", n.Name, call, r.Status, r.Body)
	}
	envelope.Result.HTTPStatus, envelope.Result.Partial = r.Status, envelope.Status == admin.StatusPartial
	return *envelope.Result
}

// Stored lists the node's variants of a URL of Host.
func (n *Node) Stored(target string) []admin.FileInfo {
	n.t.Helper()
	if found := AdminJSON[admin.Envelope[[]admin.FileInfo]](n, "/monitoring/fileinfo?url="+Host+target).Result; found != nil {
		return slices.DeleteFunc(*found, func(info admin.FileInfo) bool { return info.State != admin.StateCached })
	}
	return nil
}

// Metric reads one series of /metrics, which must be there.
func (n *Node) Metric(series string) (value float64) {
	n.t.Helper()
	_, rest, _ := strings.Cut(n.Admin("/metrics").Body, "\n"+series+" ")
	if _, err := fmt.Sscan(rest, &value); err != nil {
		n.t.Fatalf("%s has no metric %s: %v", n.Name, series, err)
	}
	return value
}

// Members is the cluster as the node sees it.
func (n *Node) Members() []admin.Member {
	n.t.Helper()
	return AdminJSON[admin.Cluster](n, "/monitoring/cluster").Members
}

// Reload replaces the configuration and has the node apply it.
func (n *Node) Reload(config string) Reply {
	n.t.Helper()
	n.WriteConfig(config)
	return n.Admin("/conf/reload")
}
