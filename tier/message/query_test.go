package message

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"strings"
	"testing"

	"tiercache/store/bytesview"
	"tiercache/tier/header"
	"tiercache/tier/key"
	"tiercache/tier/object"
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
	q := &Query{Request: request, Node: NewNode("edge", false), Vhost: v, Caller: Nobody{}}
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

func TestVariantIsThatOfTheOutgoingFields(t *testing.T) {
	names := []string{
		"Accept", "Accept-Encoding", "Accept_Encoding", "Accept-Language", "Cookie", "Connection", "Via", "X-Forwarded-For", "X-Forwarded-Host",
		"Range", "TE", "Tiercache-Mode", "Content-Type", "Content_Type", "X-A", "X_A", "X-HTTP-Method", "Expect", "Origin",
	}
	values := []string{"", "a", "gzip", "_ga=1", "_ga=1; me=2", "me=2", "x-a", "cookie, accept-encoding", "x_a", "EN, é"}
	random := rand.New(rand.NewPCG(1, 2))
	for range 20_000 {
		var lines string
		for range random.IntN(5) {
			lines += names[random.IntN(len(names))] + ": " + values[random.IntN(len(values))] + "|"
		}
		vary := key.Vary(header.List{{Name: "Vary", Value: names[random.IntN(len(names))] + "," + names[random.IntN(len(names))]}})
		q := newQuery("/", lines)
		if got, want := q.VariantUnder(vary, object.Variant{}).ID, key.AppendVariant(nil, vary, q.Outgoing()); got != string(want) && vary != key.AcceptEncoding {
			t.Fatalf("Vary %s, with %q", vary, lines)
		}
	}
}
