package edge

import (
	"io"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestRulesSeeTheFieldsThatFrameARequest(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	const copied = "$REQ.Host/$REQ.Content-Length/$REQ.Transfer-Encoding"
	config := rig.Site(origin.Addr,
		ruleList("access", "/sized & $HEADER[Content-Length]", "/unsized & !HEADER[Content-Length]", "/four & $HEADER[Content-Length: 4]",
			"/chunked & $HEADER[Transfer-Encoding: chunked]", "/host & $HEADER[Host: shop.*]", "/trailer & $HEADER[Trailer]"),
		ruleList("headers", "/*, $ORGREQ[X-Copy: "+copied+"], set", "/*, $RES[X-Copy: "+copied+"], set"))
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, secure *securePort) {
		overHTTP1 := func(rest string, fields ...string) func(string) rig.Reply {
			return func(target string) rig.Reply {
				return rig.Dial(t, n.Addr, nil).Send(head("POST "+target, fields...) + rest).Reply()
			}
		}
		overHTTP2 := func(body string, sized bool, trailer http.Header) func(string) rig.Reply {
			return func(target string) rig.Reply {
				var content io.Reader = strings.NewReader(body)
				if !sized {
					content = io.MultiReader(content)
				}
				request, err := http.NewRequest(http.MethodPost, "https://"+secure.addr+target, content)
				must(t, err)
				request.Host, request.Trailer = rig.Host, trailer
				return rig.Read(secure.client.Do(request)) //nolint:bodyclose // Read closes it
			}
		}
		for name, c := range map[string]struct {
			post           func(target string) rig.Reply
			denied, copied string
		}{
			"HTTP/1 sized":   {overHTTP1("body", "content-length: 004"), "/sized /four /host", "shop.test/4/"},
			"HTTP/1 empty":   {overHTTP1("", "Content-Length: 0"), "/sized /host", "shop.test/0/"},
			"HTTP/1 chunked": {overHTTP1("1\r\na\r\n0\r\n\r\n", "Transfer-Encoding: Chunked", "Trailer: X-Sum"), "/unsized /chunked /host /trailer", "shop.test//chunked"},
			"HTTP/2 sized":   {overHTTP2("body", true, nil), "/sized /four /host", "shop.test/4/"},
			"HTTP/2 empty":   {overHTTP2("", true, nil), "/sized /host", "shop.test/0/"},
			"HTTP/2 unsized": {overHTTP2("body", false, http.Header{"X-Sum": {"1"}}), "/unsized /chunked /host /trailer", "shop.test//chunked"},
		} {
			for _, target := range []string{"/sized", "/unsized", "/four", "/chunked", "/host", "/trailer"} {
				if r := c.post(target); r.Err != nil || (r.Status == http.StatusUnauthorized) != strings.Contains(c.denied, target) {
					t.Errorf("%s: %s got %d, %v", name, target, r.Status, r.Err)
				}
			}
			if got, sent := c.post("/open").Header.Get("X-Copy"), origin.Last().Header.Get("X-Copy"); got != c.copied || sent != c.copied {
				t.Errorf("%s: the client got %q and the origin %q, want %q", name, got, sent, c.copied)
			}
		}
		n.Expect("/sized", "TCP_MISS", "/sized")

		for _, list := range []string{ruleList("access", "$HEADER[expect]"), ruleList("headers", "/*, $RES[X-Copy: $REQ.Expect], set")} {
			if r := n.Reload(rig.Site(origin.Addr, list)); r.Status == http.StatusOK || !strings.Contains(r.Body, "cannot see Expect") {
				t.Errorf("%s: got %d %s", list, r.Status, r.Body)
			}
		}
	})
}
