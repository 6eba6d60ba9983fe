package sites

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	oldKey = "00112233445566778899aabbccddeeff"
	newKey = "ffeeddccbbaa99887766554433221100"
)

func protecting(keys ...string) string {
	return "signed_urls: {match: [/video/*], keys: ['" + strings.Join(keys, "', '") + "']}"
}

func sign(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(rig.Binary(t), append([]string{"sign"}, args...)...).CombinedOutput()
	if err != nil {
		t.Fatalf("sign %v: %v: %s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func TestSigningNeedsNoKeysOfABucket(t *testing.T) {
	t.Parallel()
	n := rig.New(t, rig.Options{Config: rig.Site("192.0.2.1", protecting(oldKey), "origin: {s3: {region: eu-west-1}}")})
	if url := sign(t, "-c", n.ConfigPath(), "/video/a"); !strings.Contains(url, "hmac=") {
		t.Errorf("got %s", url)
	}
}

func TestASignedURLCanBePurgedAsItIs(t *testing.T) {
	t.Parallel()
	child, _ := startTiers(t, vhost(from(startNamed(t, "site")), protecting(oldKey)))
	signed := sign(t, "--key", oldKey, "/video/a?q=1")
	child.Expect(signed, "TCP_MISS", "site /video/a?q=1")
	named := "url=" + strings.NewReplacer("?", "%3F", "&", "%26").Replace(rig.Host+signed)
	if found := child.Admin("/monitoring/inspect?" + named).Body; !strings.Contains(found, `"Key": "shop.test/video/a?q=1"`) {
		t.Errorf("the key has the token: %s", found)
	}
	child.Invalidate("hardpurge?" + named)
	child.Expect(signed, "TCP_MISS", "site /video/a?q=1")
}

func TestAParentThatProtectsMoreGetsTheToken(t *testing.T) {
	t.Parallel()
	origin := startNamed(t, "site")
	child, parent := startTiers(t, vhost(from(origin), protecting(oldKey)))
	reload(t, vhost(from(origin), strings.Replace(protecting(oldKey), "/video/*", "/video/*, /files/*", 1)), parent)
	expectBody(t, child.Get(sign(t, "--key", oldKey, "/files/a")), "site /files/a")
	expectBody(t, child.Get("/files/a", "Cookie: __token__="+sign(t, "--key", oldKey, "--token-only", "/files/a")), "site /files/a")
	expectStatus(t, "no token", child.Get("/files/a"), http.StatusForbidden)
	expectStatus(t, "another URL's token", child.Get("/files/a?__token__="+sign(t, "--key", oldKey, "--token-only", "/files/b")), http.StatusForbidden)
	if got := origin.Last().Header.Get("Tiercache-Token"); got != "" {
		t.Errorf("the origin got %s", got)
	}
}

func TestATokenIsCheckedOnHitsToo(t *testing.T) {
	t.Parallel()
	origin, clock := startNamed(t, "site"), rig.NewClock()
	c := rig.StartCluster(t, 1, 1, rig.Options{Clock: clock, Config: behindBalancer + vhost(from(origin), protecting(oldKey))})
	child, url := c.Children[0], sign(t, "-c", c.Children[0].ConfigPath(), "--ttl", "5m", "/video/a?q=1")
	_, token, _ := strings.Cut(url, "__token__=")
	forOne := sign(t, "--key", oldKey, "--ip", "192.0.2.1", "/video/a?q=1")
	child.Expect(url, "TCP_MISS", "site /video/a?q=1")
	child.Expect(forOne, "TCP_HIT", "site /video/a?q=1", "X-Forwarded-For: 192.0.2.1")
	child.Expect("/video/a?q=1", "TCP_HIT", "site /video/a?q=1", "Cookie: __token__="+token)
	child.Expect("/open", "TCP_MISS", "site /open")

	for _, n := range c.Nodes() {
		for _, refused := range []string{
			"/video/a?q=1", "/%76ideo/a", "//video/a", "/open/../video/a", "/video%2Fa", "/video/b?__token__=" + token,
			url + "0", strings.Replace(url, "exp=1", "exp=2", 1), forOne, sign(t, "--key", newKey, "/video/a?q=1"),
		} {
			expectStatus(t, refused, n.Get(refused), http.StatusForbidden)
		}
		expectStatus(t, "claiming to be a child", n.Get("/video/a?q=1", "Tiercache-Signed: 1"), http.StatusForbidden)
		expectStatus(t, "a POST", n.Try(http.MethodPost, "/video/a", "x"), http.StatusForbidden)
	}
	clock.Advance(8 * time.Minute)
	expectStatus(t, "an expired token", child.Get(url), http.StatusForbidden)
	if origin.Total() != 2 {
		t.Errorf("the origin was asked %d times", origin.Total())
	}
}

func TestAPatternsTokenOpensNothingBesideIt(t *testing.T) {
	t.Parallel()
	child, _ := startTiers(t, vhost(from(startNamed(t, "site")), protecting(oldKey)))
	cookie := "Cookie: __token__=" + sign(t, "--key", oldKey, "--acl", "/video/7/*", "--token-only", "/")
	child.Expect("/video/7/0.ts", "TCP_MISS", "site /video/7/0.ts", cookie)
	child.Expect("/video/7/0.ts", "TCP_HIT", "site /video/7/0.ts", cookie)
	for _, other := range []string{"/video/8/0.ts", "/video/7/../8/0.ts", "/video/7/%2e%2e/8/0.ts", "/video/7/..%2F8/0.ts", "/video/7/..;/8/0.ts", "/video/8/0.ts?/video/7/"} {
		expectStatus(t, other, child.Get(other, cookie), http.StatusForbidden)
	}
}

func TestATokenIsInNoLogOrOriginRequest(t *testing.T) {
	t.Parallel()
	origin := startNamed(t, "site")
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: vhost(from(origin), protecting(oldKey)) + "log: {access: data/access.log, origin: data/origin.log}\n"})
	url := sign(t, "--key", oldKey, "/video/a")
	_, token, _ := strings.Cut(url, "__token__=")
	carried := []string{"Referer: http://" + rig.Host + url, "Cookie: a=b; __token__=" + token}
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		expectBody(t, c.Children[0].Try(method, url, "", carried...), "site /video/a")
		expectBody(t, c.Children[0].Try(method, "/open?__token__="+token+"&a=b", "", carried...), "site /open?a=b")
	}
	expectStatus(t, "another path", c.Children[0].Get("/video/b?__token__="+token), http.StatusForbidden)
	expectStatus(t, "another host", c.Children[0].Get(url, append(carried, "Host: other.example")...), http.StatusNotFound)

	var seen string
	for _, r := range origin.Requests() {
		seen += fmt.Sprint(r.RequestURI, r.Header)
	}
	for _, n := range c.Nodes() {
		n.Stop()
		logs, _ := filepath.Glob(filepath.Join(n.DataDir(), "*.log"))
		for _, path := range logs {
			text, _ := os.ReadFile(path)
			seen += string(text)
		}
		seen += n.Log()
	}
	if !strings.Contains(seen, "/video/b") || strings.Contains(seen, "hmac") || strings.Contains(seen, oldKey) {
		t.Errorf("the origin and the logs have seen:\n%s", seen)
	}
}

func TestKeysRotateByReload(t *testing.T) {
	t.Parallel()
	origin := startNamed(t, "site")
	child, parent := startTiers(t, vhost(from(origin), protecting(oldKey)))
	byOld, byNew := sign(t, "--key", oldKey, "/video/a"), sign(t, "--key", newKey, "/video/a")
	reload(t, vhost(from(origin), protecting(newKey, oldKey)), child)
	child.Expect(byNew, "TCP_MISS", "site /video/a")
	child.Expect(byOld, "TCP_HIT", "site /video/a")

	reload(t, vhost(from(origin), "signed_urls: {match: [/video/*], key_file: "+writeFile(t, "keys", newKey+"\n")+"}"), child, parent)
	child.Expect(byNew, "TCP_HIT", "site /video/a")
	expectStatus(t, "the removed key", child.Get(byOld), http.StatusForbidden)
}

func TestAChildWithoutTheSettingOpensNothing(t *testing.T) {
	t.Parallel()
	origin := startNamed(t, "site")
	child, parent := startTiers(t, vhost(from(origin)))
	reload(t, vhost(from(origin), protecting(oldKey)), parent)
	url := sign(t, "--key", oldKey, "/video/a")
	_, token, _ := strings.Cut(url, "__token__=")
	for range 2 {
		expectBody(t, child.Get(url), "site /video/a")
		expectBody(t, child.Get("/video/a", "Cookie: __token__="+token), "site /video/a")
		expectStatus(t, "without a token", child.Get("/video/a"), http.StatusForbidden)
	}
	if r := child.Get(url); r.Result() == "TCP_HIT" {
		t.Error("the child has a copy that would outlive the token")
	}
}
