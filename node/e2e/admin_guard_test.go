package e2e

import (
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"

	"tiercache/admin"
	"tiercache/node/e2e/rig"
)

// guardedRoutes are one of each kind of route that holds data or changes something.
var guardedRoutes = []string{
	"/command/hardpurge?url=shop.test/kept", "/conf/reload", "/monitoring/average", "/monitoring/overview",
	"/monitoring/inspect?url=shop.test/kept", "/metrics", "/debug/pprof/goroutine?debug=1", "/debug/pprof/symbol",
}

func startGuardedNode(t *testing.T, settings string) *rig.Node {
	n := rig.Start(t, rig.Options{Inside: true, Config: rig.Site(rig.StartOrigin(t, echoPath).Addr) + settings})
	n.Get("/kept")
	return n
}

// expectAdminRefusal also checks that the refused purge did nothing.
func expectAdminRefusal(t *testing.T, n *rig.Node, status int, routes []string, call func(route string) rig.Reply) {
	t.Helper()
	for _, route := range routes {
		if r := call(route); r.Status != status || !strings.Contains(r.Body, `"Fail"`) {
			t.Errorf("%s: %d %.100q (%v), want %d", route, r.Status, r.Body, r.Err, status)
		}
	}
	n.Expect("/kept", "TCP_HIT", "/kept")
}

func expectAdminAccess(t *testing.T, routes []string, call func(route string) rig.Reply) {
	t.Helper()
	for _, route := range routes {
		if r := call(route); r.Status != http.StatusOK {
			t.Errorf("%s: %d %.100q (%v)", route, r.Status, r.Body, r.Err)
		}
	}
}

func adminCallWith(n *rig.Node, fields ...string) func(string) rig.Reply {
	return func(route string) rig.Reply { return n.TryAdmin(route, fields...) }
}

func TestAdminPortRefusesAddressesOutsideAllow(t *testing.T) {
	t.Parallel()
	n := startGuardedNode(t, "admin: {allow: [127.0.0.1, 127.0.0.8/30]}\ntrusted_proxies: [127.0.0.0/8]\n")
	from := func(ip string) func(string) rig.Reply {
		dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(ip)}}
		client := http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true}}
		return func(route string) rig.Reply {
			request, _ := http.NewRequest(http.MethodGet, "http://"+n.AdminAddr+route, nil)
			request.Header.Set("X-Forwarded-For", "127.0.0.1")
			return rig.Read(client.Do(request)) //nolint:bodyclose // Read closes it
		}
	}
	routes := slices.Concat(guardedRoutes, []string{"/", "/assets/main.js", "/healthz", "/readyz"})
	expectAdminRefusal(t, n, http.StatusForbidden, routes, from("127.0.0.7"))
	expectAdminAccess(t, routes, from("127.0.0.9"))
}

func TestAdminPortRefusesAMissingOrWrongToken(t *testing.T) {
	t.Parallel()
	n := startGuardedNode(t, "admin: {token: open-sesame}\n")
	routes := slices.Concat(guardedRoutes, []string{"/assets/../metrics", "/assets/", "/metrics?token=open-sesame", "/no/such/route"})
	expectAdminRefusal(t, n, http.StatusUnauthorized, routes, adminCallWith(n))
	for _, value := range []string{"Bearer ", "Bearer open-sesam", "Bearer open-sesame2", "Basic open-sesame", "open-sesame"} {
		expectAdminRefusal(t, n, http.StatusUnauthorized, routes, adminCallWith(n, "Authorization: "+value))
	}
	expectAdminAccess(t, []string{"/healthz", "/readyz", "/", "/assets/main.js"}, adminCallWith(n))
	expectAdminAccess(t, guardedRoutes, adminCallWith(n, "Authorization: Bearer open-sesame", "Host: cache.example.test"))
	if strings.Contains(n.Log(), "open-sesam") {
		t.Error("the token is in the log")
	}
}

func TestAdminPortRefusesCrossSiteCalls(t *testing.T) {
	t.Parallel()
	open, locked := startGuardedNode(t, ""), startGuardedNode(t, "admin: {token: open-sesame}\n")
	locked.Token = "open-sesame"
	routes := slices.Concat(guardedRoutes, []string{"/"})
	expectAdminRefusal(t, open, http.StatusForbidden, routes, adminCallWith(open, "Host: rebound.test", "Sec-Fetch-Site: same-origin"))
	for _, n := range []*rig.Node{open, locked} {
		for _, mark := range []string{
			"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: http://other.test", "Origin: null",
			"Origin: http://" + n.Addr, "Referer: http://other.test/" + n.AdminAddr,
		} {
			expectAdminRefusal(t, n, http.StatusForbidden, routes, adminCallWith(n, mark))
		}
		for _, mark := range []string{"Sec-Fetch-Site: same-origin", "Sec-Fetch-Site: none", "Origin: http://" + n.AdminAddr, "Host: solo:10040", "Host: localhost"} {
			expectAdminAccess(t, routes, adminCallWith(n, mark))
		}
	}
}

func TestAdminPortNamesTheMistakeInABadCall(t *testing.T) {
	t.Parallel()
	n := startGuardedNode(t, "")
	for route, named := range map[string]string{
		"realtime?type=yaml": "yaml", "average?vhost=other.test": "other.test", "origin?vhost=other.test": "other.test",
		"overview?seconds=301": "seconds=", "overview?seconds=x": "seconds=",
		"inspect": "url=", "inspect?url=%zz": "encoded", "inspect?url=other.test/a": "other.test", "fileinfo?url=": "url=",
	} {
		if r := n.Admin("/monitoring/" + route); r.Status != http.StatusBadRequest || !strings.Contains(r.Body, named) {
			t.Errorf("%s: %d %s", route, r.Status, r.Body)
		}
	}
	expectAdminRefusal(t, n, http.StatusNotFound, []string{"/monitoring/", "/assets/absent.js", "/assets/"}, adminCallWith(n))
	expectAdminRefusal(t, n, http.StatusMethodNotAllowed, guardedRoutes[:3], func(route string) rig.Reply { return n.CallAdmin(http.MethodDelete, route, "") })
	if list := rig.AdminJSON[admin.Envelope[[]string]](n, "/monitoring/vhostslist"); list.Method != "vhostslist" || !slices.Equal(*list.Result, []string{rig.Host}) {
		t.Errorf("%+v", list)
	}
	if alone := rig.AdminJSON[admin.Envelope[admin.Inspection]](n, "/monitoring/inspect?url=shop.test/kept").Result; alone.Owner != "solo" || len(alone.Nodes[0].Variants) != 1 {
		t.Errorf("%+v", alone)
	}
}
