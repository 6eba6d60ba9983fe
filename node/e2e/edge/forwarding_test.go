package edge

import (
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

const behindProxies = "trusted_proxies: [127.0.0.0/8]\n"

func forwardedFor(lines string) (fields []string) {
	for line := range strings.SplitSeq(lines, "|") {
		fields = append(fields, "X-Forwarded-For: "+line)
	}
	return fields
}

func TestAForwardedAddressIsReadOrTrustedWithNothing(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	config := rig.Site(origin.Addr,
		ruleList("access", "/local & $IP[127.0.0.0/8], allow", "/local", "/office & !IP[127.0.0.0/8]",
			"/most & !IP[192.0.2.0/24], allow", "/most", "/banned & $IP[192.0.2.0/24]"),
		ruleList("bypass", "/echo"),
		ruleList("headers", "/*, $ORGREQ[X-Seen: #CLIENTIP], set", "$IP[127.0.0.0/8], $ORGREQ[X-Local: yes], set")) + behindProxies
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, n *rig.Node, _ *securePort) {
		for _, target := range []string{"/local", "/office", "/most", "/banned"} {
			n.Expect(target, "TCP_MISS", target)
		}
		if r := n.Try("PURGE", "/other", ""); r.Status != http.StatusOK {
			t.Errorf("the proxy's own PURGE got %d", r.Status)
		}
		for lines, client := range map[string]string{
			"203.0.113.9:4711": "203.0.113.9", `"203.0.113.9"`: "203.0.113.9", "[2001:db8::1]": "2001:db8::1", `"[2001:db8::1]:4711"`: "2001:db8::1",
			"fe80::1%eth0": "fe80::1", "[::ffff:203.0.113.9]:1": "203.0.113.9", "unknown, 203.0.113.9|127.0.0.9:80": "203.0.113.9",
			"unknown": "unknown", "127.0.0.1, _hidden": "unknown", "unknown, 127.0.0.9": "unknown", "": "unknown", "127.0.0.1,": "unknown",
			"127.0.0.1|": "unknown", "|127.0.0.9": "unknown", "127.0.0.1:x": "unknown", `::1%" "`: "unknown", "0.0.0.0": "unknown",
		} {
			fields := forwardedFor(lines)
			n.Get("/echo", fields...)
			sent := origin.Last().Header
			if sent.Get("X-Seen") != client || sent["X-Local"] != nil || client == "unknown" && !strings.Contains(sent.Get("X-Forwarded-For"), ",") {
				t.Errorf("%q: the origin got %v, want the client %s", lines, sent, client)
			}
			for target, allowed := range map[string]bool{"/local": false, "/office": false, "/most": client != "unknown", "/banned": client != "unknown"} {
				if r := n.Get(target, fields...); (r.Status == http.StatusOK) != allowed {
					t.Errorf("%q: %s got %d", lines, target, r.Status)
				}
			}
			if r := n.Try("PURGE", "/other", "", fields...); r.Status != http.StatusForbidden {
				t.Errorf("%q: PURGE got %d", lines, r.Status)
			}
		}
	})
}

func TestAReleasedParentDoesNotTakeAnUnknownClientForTheChild(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	config := rig.Site(origin.Addr, ruleList("headers", "/*, $ORGREQ[X-Seen: #CLIENTIP #PROTOCOL], set")) + behindProxies
	c := rig.StartCluster(t, 1, 0, rig.Options{Config: config, Program: rig.ReleasedBinary(t)})
	child := c.Prepare("child")
	child.Program = ""
	child.Launch()
	c.AwaitAgreement()
	child.Expect("/a", "TCP_MISS", "/a", "X-Forwarded-For: unknown", "X-Forwarded-Proto: https")
	if got := origin.Last().Header.Get("X-Seen"); got != ":: https" {
		t.Errorf("the parent saw %q", got)
	}
}

func TestAnUnreadableForwardedProtocolIsNotSecure(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	config := rig.Site(origin.Addr, ruleList("bypass", "/*"), ruleList("headers", "/*, $ORGREQ[X-Seen: #PROTOCOL], set")) + behindProxies
	throughOneNodeAndTwoTiers(t, config, func(t *testing.T, _ *rig.Node, secure *securePort) {
		for value, want := range map[string]string{
			"http, HTTPS": "https", `"https"`: "https", "wss": "https", "ws": "http", "https, unknown": "http", "https,": "http", "": "http",
		} {
			must(t, expectReply(secure.try(http.MethodGet, "/a", "", "X-Forwarded-Proto: "+value), "/a"))
			if sent := origin.Last().Header; sent.Get("X-Seen") != want || sent.Get("X-Forwarded-Proto") != want {
				t.Errorf("%q: the origin got %v", value, sent)
			}
		}
	})
}

func TestTheClientIsOneFieldOfTheCombinedLog(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, shop)
	wellFormed := regexp.MustCompile(`^(-|fe80::1) - - \[[^]]+\] "GET /\w+ HTTP/1.1" 200 \d+ "-" "[^"]*"\n$`)
	for nodes := 1; nodes <= 2; nodes++ {
		log := filepath.Join(t.TempDir(), "access.log")
		config := rig.Site(origin.Addr) + behindProxies + "log: {access_format: combined, access: " + log + "}\n"
		all := rig.StartCluster(t, 1, nodes-1, rig.Options{Inside: true, Config: config}).Nodes()
		all[nodes-1].Get("/forged", `X-Forwarded-For: fe80::1%a - - [x] "GET /other HTTP/1.1" 200 1 "-" "-"`)
		all[nodes-1].Get("/zoned", "X-Forwarded-For: fe80::1%eth0")
		var text []byte
		rig.Eventually(t, "every node has logged both", func() bool {
			text, _ = os.ReadFile(log)
			return strings.Count(string(text), "\n") == 2*nodes
		})
		for line := range strings.Lines(string(text)) {
			if !wellFormed.MatchString(line) || strings.HasPrefix(line, "-") != strings.Contains(line, "/forged") {
				t.Errorf("%d nodes: %s", nodes, line)
			}
		}
	}
}
