package policy

import (
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

func TestAWordPressFeedThatChangesUnderItsETagReachesEveryChild(t *testing.T) {
	t.Parallel()
	var posts atomic.Pointer[string]
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("ETag", `"the newest post"`)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(*posts.Load()))
	})
	clock := rig.NewClock()
	origin.Clock = clock
	c := rig.StartCluster(t, 1, 2, rig.Options{Clock: clock, Config: rig.Site(origin.Addr, "preset: wordpress")})
	for _, feed := range []string{"one, two", "two"} {
		posts.Store(&feed)
		for _, child := range c.Children {
			equal(t, "/feed/", child.Get("/feed/").Body, feed)
			equal(t, "?feed=", child.Get("/?feed=rss2").Body, feed)
		}
		clock.Advance(61 * time.Second)
	}
}
