package purge

import (
	"fmt"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

const korean = "/%EC%82%AC%EC%A7%84/%ED%95%9C%20%EA%B8%80.jpg" // /사진/한 글.jpg

// expectTaken checks that just some of the stored URLs have been purged, and so stores them all again.
func expectTaken(t *testing.T, n *rig.Node, what string, stored, want []string) {
	t.Helper()
	for _, target := range stored {
		if taken := n.Get(target).Result() != hit; taken != slices.Contains(want, target) {
			t.Errorf("%s: %s purged: %t", what, target, taken)
		}
	}
	stock(n, stored...)
}

func TestTargetsAsPeopleSendThem(t *testing.T) {
	t.Parallel()
	curl, s := rig.Need(t, "curl"), startShop(t)
	n := rig.Start(t, rig.Options{Inside: true, Config: unhurried + fmt.Sprintf(
		"vhosts: [{name: shop.test, aliases: [www.shop.test, '*.cdn.test'], origin: {addresses: [%s]}}]", s.Addr)})
	stored := []string{
		"/", "/a", "/A", "/a?x=1", "/a?x=1&y=2", "/a?q=1|2", "/a%20b", "/c++", "/100%25", "/x%2Fy", "/x/y",
		korean, "/dir/", "/dir/sub/f.js", "/dirt", "/vod/film.mp4",
	}
	stock(n, stored...)
	for _, c := range []struct {
		how, value string
		want       []string
	}{
		{"query", "shop.test/a", []string{"/a"}},
		{"query", "shop.test/", []string{"/"}},
		{"query", "HTTP://SHOP.TEST/a", []string{"/a"}},
		{"query", "https://shop.test:8443/A", []string{"/A"}},
		{"query", "www.shop.test/a|eu.cdn.test:80/A", []string{"/a", "/A"}},
		{"query", "shop.test/a?x=1&y=2", []string{"/a?x=1&y=2"}},
		{"query", "shop.test/a?x=1&y=2|/dirt|", []string{"/a?x=1&y=2", "/dirt"}},
		{"query", "shop.test/a%3Fx%3D1%26y%3D2", []string{"/a?x=1&y=2"}},
		{"query", "shop.test/a%7C/A", []string{"/a", "/A"}},
		{"query", "shop.test/a?q=1%7C2", []string{"/a?q=1|2"}},
		{"query", "shop.test%2Fa&_=12345", []string{"/a"}},
		{"query", "shop.test/a%20b", []string{"/a%20b"}},
		{"query", "shop.test/a+b", []string{"/a%20b"}},
		{"query", "shop.test/c++", []string{"/c++"}},
		{"query", "shop.test/100%25", []string{"/100%25"}},
		{"query", "shop.test/x%2fy", []string{"/x%2Fy", "/x/y"}},
		{"query", "shop.test" + strings.ToLower(korean), []string{korean}},
		{"query", "shop.test/사진/*", []string{korean}},
		{"query", "shop.test/dir/", []string{"/dir/"}},
		{"query", "shop.test/dir/*", []string{"/dir/", "/dir/sub/f.js"}},
		{"query", "shop.test/*.js", []string{"/dir/sub/f.js"}},
		{"query", "shop.test/a?*=1", []string{"/a?x=1"}},
		{"query", "shop.test/vod/mp4:film.mp4/playlist.m3u8", []string{"/vod/film.mp4"}},
		{"body", "shop.test/a b|/사진/한 글.jpg", []string{"/a%20b", korean}},
		{"body", "shop.test/a?x=1&y=2\r\n", []string{"/a?x=1&y=2"}},
		{"encoded body", "shop.test/a?x=1&y=2|/a b", []string{"/a?x=1&y=2", "/a%20b"}},
		{"encoded body", "shop.test/c++", []string{"/c++"}},
		{"encoded query", "http://shop.test/사진/한 글.jpg", []string{korean}},
		{"encoded query", "shop.test/x%2Fy", []string{"/x%2Fy"}},
		{"query with a body", "shop.test/a", []string{"/a"}},
	} {
		route := "http://" + n.AdminAddr + "/command/purge"
		arguments := map[string][]string{
			"query":             {route + "?url=" + c.value},
			"body":              {route, "-H", "Content-Type:", "--data-binary", "url=" + c.value},
			"encoded body":      {route, "--data-urlencode", "url=" + c.value},
			"encoded query":     {route, "--get", "--data-urlencode", "url=" + c.value},
			"query with a body": {route + "?url=" + c.value, "--data", "reason=typo"},
		}[c.how]
		out, err := exec.Command(curl, append([]string{"-q", "-sS", "--globoff", "--noproxy", "*"}, arguments...)...).CombinedOutput()
		if e := envelopeOf(t, rig.Reply{Body: string(out), Err: err}); e.Result == nil || e.Result.Count != int64(len(c.want)) {
			t.Errorf("%s %q: %s", c.how, c.value, out)
		}
		expectTaken(t, n, c.how+" "+c.value, stored, c.want)
	}
}

func TestTargetsGoThroughTheKeyRules(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		rule, target string
		want, spared []string
	}{
		{"case_sensitive: off", "/DIR/a.JPG", []string{"/Dir/A.jpg"}, []string{"/dir/b.jpg"}},
		{"case_sensitive: off", "/DIR/*.JPG", []string{"/Dir/A.jpg"}, []string{"/dir/b.png"}},
		{"apply_query_string: off", "/a?x=1", []string{"/a?y=2"}, []string{"/b"}},
		{"apply_query_string: off", "/a?x=*", []string{"/a?x=2"}, []string{"/b"}},
		{"ignore_params: ['utm_*']", "/a?utm_id=1&x=1", []string{"/a?x=1&utm_term=2"}, []string{"/a?x=2"}},
		{"collective: on", "/a", []string{"/a", "/a?x=1", "/a?y=2"}, []string{"/ab", "/a/b?x=1"}},
		{"collective: on", "/a?x=1", []string{"/a", "/a?x=1", "/a?y=2"}, []string{"/ab"}},
		{"collective: on", "/*.js", []string{"/a.js", "/a.js?v=1"}, []string{"/a.json"}},
		{"collective: off", "/a", []string{"/a"}, []string{"/a?x=1"}},
	} {
		_, n := alone(t, "key: {"+c.rule+"}")
		stored := slices.Concat(c.want, c.spared)
		stock(n, stored...)
		expectCount(t, n.Admin("/command/purge?url=shop.test"+c.target), int64(len(c.want)))
		expectTaken(t, n, c.rule+" "+c.target, stored, c.want)
	}
}

func TestNodeWithOtherKeyRulesLosesItsCopyToo(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 2, 0, rig.Options{Config: rig.Site(s.Addr) + unhurried, Inside: true})
	odd := c.Parents[1]
	odd.Reload(rig.Site(s.Addr, "key: {case_sensitive: off, apply_query_string: off}") + unhurried)
	stock(odd, "/A?x=1")
	s.publish()
	c.Parents[0].Invalidate("purge?url=shop.test/A?x=1")
	expectBody(t, odd, "/A?x=1", "v2")
}

func TestTagsByEachFieldAndVhost(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	n := rig.Start(t, rig.Options{Inside: true, Config: unhurried + fmt.Sprintf(
		"vhosts: [{name: shop.test, origin: {addresses: [%[1]s]}}, {name: blog.test, origin: {addresses: [%[1]s]}}]", s.Addr)})
	tagged := []string{"/1?Surrogate-Key=x+red+y", "/2?Cache-Tag=x,+red", "/3?Cache-Groups=%22x%22,%22red%22"}
	stored := append([]string{"/4?Surrogate-Key=reddish+Red"}, tagged...)
	const blog = "Host: blog.test"
	stock(n, stored...)
	n.Get(tagged[0], blog)
	expectCount(t, n.Admin("/command/purge?tag=red&vhost=shop.test"), 3)
	n.Expect(tagged[0], hit, "v1", blog)
	expectTaken(t, n, "one vhost", stored, tagged)
	expectCount(t, n.Admin("/command/purge?tag=blue|red"), 4)
	n.Expect(tagged[0], refetched, "v1", blog)
	expectTaken(t, n, "any vhost", stored, tagged)
}

func TestPurgeTakesEveryVariantHostAndPostBody(t *testing.T) {
	t.Parallel()
	s := startShop(t)
	c := rig.StartCluster(t, 1, 1, rig.Options{Inside: true, Config: unhurried + fmt.Sprintf(`vhosts:
  - {name: shop.test, aliases: [www.shop.test], origin: {addresses: [%s], host: "*"}, post_cache: {enabled: on}, bypass: {post: off}}`, s.Addr)})
	const target = "/a?Vary=Accept-Encoding"
	expectAll := func(body string) {
		t.Helper()
		for _, host := range []string{"Host: shop.test", "Host: www.shop.test"} {
			expectBody(t, c.Children[0], target, body, host, "Accept-Encoding: gzip")
			expectBody(t, c.Children[0], target, body, host)
		}
		if r := c.Children[0].Try(http.MethodPost, target, "q=1"); r.Body != body {
			t.Fatalf("POST: %q, want %q", r.Body, body)
		}
	}
	expectAll("v1")
	s.publish()
	expectAll("v1")
	expectCount(t, c.Parents[0].Admin("/command/purge?url=www.shop.test"+target), 10)
	expectAll("v2")
}

func TestPurgeTakesEveryPart(t *testing.T) {
	t.Parallel()
	s := new(shop)
	const size = 3 << 20
	s.Origin = rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		// Validators that do not change must not keep old parts in use.
		w.Header().Set("ETag", `"fixed"`)
		http.ServeContent(w, r, "film.bin", longAgo, rig.Content(fmt.Sprint(s.published.Load()), size))
	})
	c := rig.StartCluster(t, 1, 1, rig.Options{Config: rig.Site(s.Addr, "origin: {part_size: 1}") + unhurried, Inside: true})
	expectBody(t, c.Children[0], "/film", rig.Text("0", size))
	s.publish()
	c.Parents[0].Invalidate("purge?url=shop.test/film")
	expectBody(t, c.Children[0], "/film", rig.Text("1", size)[size-100:], "Range: bytes=-100")
	expectBody(t, c.Children[0], "/film", rig.Text("1", size))
}
