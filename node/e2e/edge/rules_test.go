package edge

import (
	"fmt"
	"io"
	"math"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// ruleList is a line of rig.Site's settings.
func ruleList(name string, lines ...string) string {
	return name + ": {rules: ['" + strings.Join(lines, "', '") + "']}"
}

func TestAccessAndBypassRulesThroughTheTiers(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, secure := startPair(t, rig.Site(origin.Addr,
		ruleList("access", "/staff/* & $HEADER[X-Key: open], allow", "/staff/*", "$METHOD[DELETE], deny, 405", "/pay* & $PROTOCOL[http], redirect, https://#HOST#URL"),
		ruleList("bypass", "/cart/logo, cache", "/cart/*")))
	child.Expect("/staff/a", "TCP_MISS", "/staff/a", "X-Key: open")
	for status, r := range map[int]rig.Reply{401: child.Get("/staff/a"), 405: secure.try(http.MethodDelete, "/a", "")} {
		if r.Status != status || r.Result() != "TCP_DENIED" {
			t.Errorf("got %d %s, want %d", r.Status, r.Result(), status)
		}
	}
	must(t, expectReply(secure.try(http.MethodGet, "/pay?a", ""), "/pay?a")) // the parent leaves the rule to the child
	if r := child.Get("/pay?a"); r.Status != http.StatusFound || r.Result() != "TCP_REDIRECT_HIT" || r.Header.Get("Location") != "https://shop.test/pay?a" {
		t.Errorf("got %d %v", r.Status, r.Header)
	}
	for _, result := range []string{"TCP_MISS", "TCP_HIT"} {
		child.Expect("/cart/logo", result, "/cart/logo")
		child.Expect("/cart/1", "TCP_CLIENT_REFRESH_MISS", "/cart/1")
	}
	if origin.Count("/cart/1") != 2 || origin.Total() != 5 {
		t.Errorf("the origin had %d requests, %d of them bypassed", origin.Total(), origin.Count("/cart/1"))
	}
}

func TestHeaderRulesApplyOnceWithTheRealClient(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, secure := startPair(t, rig.Site(origin.Addr, ruleList("headers",
		"/*, $ORGREQ[X-Seen: #CLIENTIP #PROTOCOL #PORT #HOSTNAME], put", "/*, $REQ[X-Trail: #HOSTNAME], append", "/*, $REQ[X-Debug], unset",
		"/*, $RES[X-Result: #CACHEHIT #HOSTNAME $REQ.X-Trail], put", "/*, $RES[Cache-Control: no-store], set, 2xx", "/*, $RES[X-Lost: yes], set, 404")))
	first, sent := secure.try(http.MethodGet, "/a", "", "X-Trail: me", "X-Debug: 1"), origin.Last().Header
	if !slices.Equal(sent["X-Seen"], []string{"127.0.0.1 https " + secure.port + " parent-1"}) || sent.Get("X-Trail") != "me, child-1" || sent["X-Debug"] != nil {
		t.Errorf("the origin got %v", sent)
	}
	for want, r := range map[string]rig.Reply{"TCP_MISS child-1 me, child-1": first, "TCP_HIT child-1 child-1": child.Get("/a")} {
		if !slices.Equal(r.Header["X-Result"], []string{want}) || r.Header.Get("Cache-Control") != "no-store" || r.Header["X-Lost"] != nil {
			t.Errorf("got %v, want %s", r.Header, want)
		}
	}
}

func TestRequestRulesSetForwardingFieldsAndClientsDoNot(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, _ := startPair(t, rig.Site(origin.Addr, ruleList("headers", "/*, $REQ[X-Real-IP: #CLIENTIP], put", "/*, $REQ[X-Forwarded-Proto: https], set")))
	child.Get("/a", "X-Real-IP: 192.0.2.1", "X-Forwarded-For: 192.0.2.1", "X-Forwarded-Host: other.test")
	for name, want := range map[string]string{"X-Real-IP": "127.0.0.1", "X-Forwarded-For": "127.0.0.1", "X-Forwarded-Proto": "https", "X-Forwarded-Host": ""} {
		if got := strings.Join(origin.Last().Header.Values(name), "|"); got != want {
			t.Errorf("%s: the origin got %q, want %q", name, got, want)
		}
	}
}

func TestNoSpellingGetsPastADenyRule(t *testing.T) {
	t.Parallel()
	root := t.TempDir()
	must(t, os.Mkdir(filepath.Join(root, "staff"), 0o700))
	for _, name := range []string{"staff/a", "db.sql", "open"} {
		must(t, os.WriteFile(filepath.Join(root, name), []byte("contents"), 0o600))
	}
	origin := rig.StartNginx(t, root, "")
	child, _ := startPair(t, rig.Site(origin.Addr, "key: {case_sensitive: off}", ruleList("access", "/staff/*, deny, 403", "*.sql, deny, 403")))
	child.Expect("/OPEN", "TCP_MISS", "contents")
	for _, target := range []string{
		"/staff/a", "/%73taff/a", "/STAFF/a", "/%53TAFF/a", "//staff/a", "/./staff/a", "/x/../staff/a", "/x/%2e%2E/staff/a", "/x%2f..%2fstaff/a",
		"/staff%2Fa", "/staff//a", "/x//../staff/a", "/x/.%2e//staff/./a", "/../staff/a", "/staff;x/a", `/x\..\staff\a`, "/staff/a?/../../open",
		"http://shop.test/staff/a", "http://shop.test//staff/a", "/db.sql?x", "/db%2Esql", "/db.sq%4C", "/db.sql/.", "/db.sql/x/..", "/db.sql%00", "/db.sql;x", "/db.sql.",
	} {
		if r := rig.Dial(t, child.Addr, nil).Send(head("GET " + target)).Reply(); r.Result() != "TCP_DENIED" {
			t.Errorf("%s: got %d %s %.20q", target, r.Status, r.Result(), r.Body)
		}
	}
	rig.Dial(t, child.Addr, nil).Send(head("GET /db.sql#x")).Expect(http.StatusBadRequest)
}

func TestCopiedValuesAddNoLine(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, _ := startPair(t, rig.Site(origin.Addr, ruleList("access", "/go*, redirect, https://#HOST#URL", "*/local*, redirect, #URL"),
		ruleList("headers", "/*, $RES[X-Copy: $REQ.X-Value], set", "/*, $ORGREQ[X-Copy: $REQ.X-Value], set")))
	for i, value := range []string{"%0d%0aAdded:%201", "\rAdded:1", "\nAdded:1\n", "\r\n Added:1", "\u0085Added:1", "\u2028Added:1", "\u560d\u560aAdded:1", "\x00Added:1", "#CLIENTIP"} {
		for _, request := range []string{head(fmt.Sprint("GET /", i), "X-Value: a"+value), head("GET /go" + value), head("GET /" + value)} {
			r := rig.Dial(t, child.Addr, nil).Send(request).Reply()
			if copied := r.Header.Get("X-Copy"); r.Err != nil || r.Header["Added"] != nil || copied != "" && copied != "a"+value {
				t.Errorf("%q: got %v, %v", request, r.Header, r.Err)
			}
		}
	}
	for _, r := range origin.Requests() {
		if r.Header["Added"] != nil {
			t.Errorf("the origin got %v", r.Header)
		}
	}
	for _, target := range []string{"//other.test/local", `/\other.test/local`} {
		location := rig.Dial(t, child.Addr, nil).Send(head("GET " + target)).Expect(http.StatusFound).Header.Get("Location")
		if strings.HasPrefix(location, "//") || strings.HasPrefix(location, `/\`) {
			t.Errorf("%s leads to another host: %s", target, location)
		}
	}
}

func TestAThrottledDownloadHoldsUpNobody(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	child, secure := startPair(t, rig.Site(origin.Addr, ruleList("throttle", "$HEADER[X-Slow], 8kbps, 100, 100")))
	target, text := fmt.Sprint("/bytes/", 3*mib), rig.Text("bytes", 3*mib)
	// The boost is 100 kB. The rest would take most of an hour.
	response, err := secure.open(http.MethodGet, target, nil, "X-Slow: 1")
	must(t, err)
	defer response.Body.Close()
	began := time.Now()
	if got, _ := io.ReadAll(io.LimitReader(response.Body, 102_000)); string(got) != text[:102_000] || time.Since(began) > rig.Timeout {
		t.Fatalf("got %d bytes", len(got))
	}
	must(t, expectReply(secure.try(http.MethodGet, target, ""), text))
	child.Expect(target, "TCP_HIT", text)
	began = time.Now()
	must(t, expectReply(child.Get("/bytes/101000", "X-Slow: 1"), text[:101_000]))
	if took := time.Since(began); took < 900*time.Millisecond || origin.Count(target) != 1 {
		t.Errorf("a second's worth took %v; %d fetches", took, origin.Count(target))
	}
}

func TestAThrottledDownloadKeepsToItsRate(t *testing.T) {
	if !rig.Long() {
		t.Skip("it measures speed, so only make long runs it")
	}
	const rate, boost, size = 1_200_000, 2_400_000, 14_400_000
	child, secure := startPair(t, rig.Site(rig.StartOrigin(t, shop).Addr, ruleList("throttle", "/*, 8mbps, 120, 2")))
	for _, open := range []func(string, string, io.Reader, ...string) (*http.Response, error){child.Open, child.Open, secure.open} {
		response, err := open(http.MethodGet, fmt.Sprint("/bytes/", size), nil)
		must(t, err)
		_, err = io.CopyN(io.Discard, response.Body, boost)
		must(t, err)
		began := time.Now()
		rest, _ := io.Copy(io.Discard, response.Body)
		response.Body.Close()
		off := float64(rest)/time.Since(began).Seconds()/rate - 1
		if t.Logf("%s %s: %+.2f%%", response.Proto, response.Header.Get("X-Cache"), 100*off); rest != size-boost || math.Abs(off) > 0.05 {
			t.Fail()
		}
	}
}

func TestOnlyTrustedProxiesSpeakForAClient(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	config := rig.Site(origin.Addr, ruleList("access", "/staff & $IP[192.0.2.7], allow", "/staff"))
	n := rig.Start(t, rig.Options{Inside: true, Config: config})
	for i, c := range []struct {
		trusted, hops, sent, protocol string
		allowed                       bool
	}{
		{"", "192.0.2.7", "127.0.0.1", "http", false},
		{"127.0.0.1", "192.0.2.7", "192.0.2.7, 127.0.0.1", "https", true},
		{"127.0.0.1", "192.0.2.7, 198.51.100.1", "192.0.2.7, 198.51.100.1, 127.0.0.1", "https", false},
		{"127.0.0.1, 198.51.100.0/24", "192.0.2.7, 198.51.100.1", "192.0.2.7, 198.51.100.1, 127.0.0.1", "https", true},
	} {
		n.Reload(config + "trusted_proxies: [" + c.trusted + "]\n")
		fields := []string{"X-Forwarded-For: " + c.hops, "X-Forwarded-Proto: https", "X-Forwarded-Host: other.test"}
		if r := n.Get("/staff", fields...); (r.Status == http.StatusOK) != c.allowed {
			t.Errorf("%+v: got %d", c, r.Status)
		}
		n.Get(fmt.Sprint("/", i), fields...)
		if sent := origin.Last().Header; sent.Get("X-Forwarded-For") != c.sent || sent.Get("X-Forwarded-Proto") != c.protocol || c.trusted == "" && sent["X-Forwarded-Host"] != nil {
			t.Errorf("%+v: the origin got %v", c, sent)
		}
	}
}
