//go:build apps

package apps

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/johannesboyne/gofakes3"
	"github.com/johannesboyne/gofakes3/backend/s3mem"

	"tiercache/node/e2e/rig"
)

func TestAnApplicationAndABucketAreOneSite(t *testing.T) {
	t.Parallel()
	objects := s3mem.New()
	must(t, objects.CreateBucket("media"))
	put := func(key, content string) {
		_, err := objects.PutObject("media", key, map[string]string{"X-Amz-Meta-Owner": "alice"}, strings.NewReader(content), int64(len(content)), nil)
		must(t, err)
	}
	bucket := rig.StartOrigin(t, rig.RequireSignature(gofakes3.New(objects).Server()))
	child := rig.StartCluster(t, 1, 1, rig.Options{Config: fmt.Sprintf(`
vhosts:
  - name: %s
    preset: web
    origin: {addresses: [%s]}
    routes:
      - match: /media/*
        origin: {addresses: [%s], part_size: 1MB, s3: %s}
        ttl: {custom: ['/*, 1d']}
`, rig.Host, startExpress(t), bucket.Addr, rig.BucketSettings)}).Children[0]
	s := site{addr: child.Addr, child: child}
	useSessions(t, s)

	client := newHTTPClient(t, s)
	for _, key := range []string{"a b.png", "a+b.png", "100%.png", "!*'().png", "사진 1.png"} {
		put(key, "picture "+key)
		target := (&url.URL{Path: "/media/" + key}).EscapedPath()
		child.Expect(target, "TCP_MISS", "picture "+key)
		if hit := child.Expect(target, "TCP_HIT", "picture "+key, "Cookie: connect.sid=1"); strings.Contains(fmt.Sprint(hit.Header), "X-Amz") {
			t.Errorf("a client sees %v", hit.Header)
		}
	}
	film := rig.Text("film", 3<<20)
	put("film.mp4", film)
	expectReply(t, client.get("/media/film.mp4", "Range: bytes=2000000-2200000"), http.StatusPartialContent, film[2000000:2200001])
	expectReply(t, client.get("/media/film.mp4"), http.StatusOK, film)
	for _, closed := range []string{"/media/", "/media/?list-type=2", "/media/absent"} {
		expectReply(t, client.get(closed), http.StatusNotFound, "Not Found\n")
	}
	expectReply(t, client.send(http.MethodDelete, "/media/film.mp4", ""), http.StatusMethodNotAllowed, "Method Not Allowed\n")

	put("a b.png", "retouched")
	s.purge("/*")
	expectReply(t, client.get("/media/a%20b.png"), http.StatusOK, "retouched")
}
