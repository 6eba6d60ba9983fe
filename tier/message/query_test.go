package message

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/peerproto"
	"tiercache/tier/vhost"
)

func newQuery(target, lines string) *Query {
	v := &vhost.Vhost{Options: vhost.DefaultOptions()}
	v.Name = "shop.test"
	request := &Request{
		Method: "GET", Target: target, Host: "shop.test", Proto: "1.1", Remote: netip.MustParseAddr("10.0.0.1"),
		Header: header.FromBlock(strings.ReplaceAll(lines, "|", "\r\n")),
	}
	q := &Query{Request: request, Node: NewNode("edge", false), Vhost: v}
	q.Identify(nil)
	q.BuildKey(nil)
	return q
}

func TestOwnedOutlivesTheConnectionsBuffers(t *testing.T) {
	buffer := []byte("GET /a shop.test Name value refresh")
	words := strings.Fields(bytesview.String(buffer))
	q := newQuery(words[1], "")
	q.Vhost.Origin.Host = "*"
	q.Method, q.Host, q.Header, q.Mode = words[0], words[2], header.List{{Name: words[3], Value: words[4]}}, peerproto.Mode(words[5])
	q.Identify(nil)
	key := q.BuildKey(nil)

	owned := q.Own()
	show := func() string { return fmt.Sprint(*owned.Request, *owned.Borrow()) }
	before := show()
	clear(buffer)
	clear(key)
	clear(q.Header)
	*q.Request = Request{}
	if after := show(); after != before || owned.Key.Group != "shop.test/a" {
		t.Errorf("%q became %q", before, after)
	}
}

func TestIdentify(t *testing.T) {
	trusted := []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8")}
	for lines, want := range map[string]string{
		"":                                     "10.0.0.1 http",
		"X-Forwarded-For: 192.0.2.1, 10.0.0.2": "192.0.2.1 http",
		"X-Forwarded-For: 10.0.0.9, 192.0.2.1|X-Forwarded-Proto: http, HTTPS": "192.0.2.1 https",
	} {
		q := newQuery("/", lines)
		if got := fmt.Sprint(q.Client.Client, " ", q.Client.Protocol); got != "10.0.0.1 http" {
			t.Errorf("%s, untrusted: got %s", lines, got)
		}
		q.Identify(trusted)
		if got := fmt.Sprint(q.Client.Client, " ", q.Client.Protocol); got != want {
			t.Errorf("%s: got %s, want %s", lines, got, want)
		}
	}
}

func TestOutgoingDropsWhatWouldSteerTheStoredResponse(t *testing.T) {
	sent := newQuery("/", "Range: bytes=0-1|X-Forwarded-Host: a|X-HTTP-Method: PUT|Tiercache-Mode: pass|Connection: X-A|X-A: 1|X-B: 2").Outgoing()
	sent.Del("Via")
	const want = "X-B: 2\r\nX-Forwarded-For: 10.0.0.1\r\nX-Forwarded-Proto: http\r\nAccept-Encoding: identity\r\n"
	if got := string(sent.AppendTo(nil)); got != want {
		t.Errorf("got %q", got)
	}
}
