//go:build apps

package apps

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

const signingKey = "8f14e45fceea167a5a36dedd4bea2543"

func startSigned(t *testing.T, origin string) *rig.Node {
	const vhost = "vhosts: [{name: %s, default: on, preset: web, origin: {addresses: [%s]}, signed_urls: {match: [/*], keys: [%s]}}]"
	return rig.StartCluster(t, 1, 1, rig.Options{Config: fmt.Sprintf(vhost, rig.Host, origin, signingKey)}).Children[0]
}

// edgeAuth has Akamai's library make a token. Options and call are JavaScript.
func edgeAuth(t *testing.T, options, call string) string {
	script := fmt.Sprintf("process.stdout.write(new (require('akamai-edgeauth'))({key: %q, windowSeconds: 600, %s}).%s)", signingKey, options, call)
	return newWorkspace(t, "NODE_PATH="+nodeModules(t)).run("node", "-e", script)
}

func TestTokensOfAkamaisLibrary(t *testing.T) {
	t.Parallel()
	origin := rig.StartOrigin(t, func(http.ResponseWriter, *http.Request) {})
	child := startSigned(t, origin.Addr)
	for _, c := range []struct {
		options, call, target string
		status                int
	}{
		{"", "generateURLToken('/v/a.mp4')", "/v/a.mp4?", http.StatusOK},
		{"", "generateURLToken('/v/a.mp4')", "/v/b.mp4?", http.StatusForbidden},
		{"", "generateURLToken('/v/a.mp4?w=1')", "/v/a.mp4?w=1&", http.StatusOK},
		{"", "generateURLToken('/v/a.mp4?w=1')", "/v/a.mp4?w=2&", http.StatusForbidden},
		{"escapeEarly: true", "generateURLToken('/v/a.mp4?w=1')", "/v/a.mp4?w=1&", http.StatusOK},
		{"startTime: 'now', sessionId: 's1', payload: 'p'", "generateACLToken('/v/*')", "/v/x/y.ts?", http.StatusOK},
		{"", "generateACLToken(['/w/*', '/v/?.ts'])", "/v/1.ts?", http.StatusOK},
		{"", "generateACLToken(['/w/*', '/v/?.ts'])", "/v/12.ts?", http.StatusForbidden},
		{"ip: '192.0.2.1'", "generateACLToken('/*')", "/v/a.mp4?", http.StatusForbidden},
		{"startTime: 1000, endTime: 2000", "generateACLToken('/*')", "/v/a.mp4?", http.StatusForbidden},
	} {
		target := c.target + "__token__=" + edgeAuth(t, c.options, c.call)
		if got := child.Get(target); got.Status != c.status {
			t.Errorf("%s {%s}: %s got %d (%s)", c.call, c.options, target, got.Status, got.Header.Get("Cache-Status"))
		}
	}
}

func TestSignedHLS(t *testing.T) {
	t.Parallel()
	film := newBroadcast(t)
	child := startSigned(t, rig.StartOrigin(t, http.FileServer(http.Dir(film.dir)).ServeHTTP).Addr)
	cookie := "Cookie: __token__=" + edgeAuth(t, "", "generateACLToken('/*')")
	encoded := film.run("ffmpeg", "-i", "whole.m3u8", "-f", "framemd5", "-")
	played := film.run("ffmpeg", "-headers", cookie+"\r\n", "-i", "http://"+child.Addr+"/whole.m3u8", "-f", "framemd5", "-")
	if frames := strings.Count(played, "\n0,"); played != encoded || frames != hlsSegments*hlsFrameRate {
		t.Errorf("the player showed %d frames:\n%s\nwant:\n%s", frames, played, encoded)
	}
	if got := child.Get("/" + segmentName(0)); got.Status != http.StatusForbidden {
		t.Errorf("a stored segment without a token got %d", got.Status)
	}
}
