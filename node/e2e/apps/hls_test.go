//go:build apps

package apps

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	hlsSegments  = 7 // of a second each
	hlsWindow    = 3 // segments in the playlist
	hlsFrameRate = 10
)

// broadcast is a live stream. It moves on when told, so that a slow player cannot fall out of the window.
type broadcast struct {
	workspace
	published time.Time
}

func newBroadcast(t *testing.T) *broadcast {
	b := &broadcast{workspace: newWorkspace(t)}
	b.run("ffmpeg", "-f", "lavfi", "-i", fmt.Sprintf("testsrc=size=160x120:rate=%d:duration=%d", hlsFrameRate, hlsSegments),
		"-c:v", "mpeg2video", "-g", strconv.Itoa(hlsFrameRate), "-hls_time", "1", "-hls_list_size", "0", "-hls_segment_filename", "%d.ts", "whole.m3u8")
	return b
}

func segmentName(number int) string { return strconv.Itoa(number) + ".ts" }

// publishFrom lists a window of segments, and deletes the one that has left it.
func (b *broadcast) publishFrom(first int) {
	b.t.Helper()
	rig.Eventually(b.t, "Last-Modified can tell the playlists apart", func() bool { return time.Now().Unix() > b.published.Unix() })
	playlist := fmt.Sprintf("#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXT-X-MEDIA-SEQUENCE:%d\n", first)
	for number := first; number < first+hlsWindow; number++ {
		b.write("public/"+segmentName(number), b.read(segmentName(number)))
		playlist += "#EXTINF:1,\n" + segmentName(number) + "\n"
	}
	if first+hlsWindow == hlsSegments {
		playlist += "#EXT-X-ENDLIST\n"
	}
	b.published = time.Now()
	b.write("next.m3u8", playlist)
	must(b.t, os.Chtimes(b.path("next.m3u8"), b.published, b.published))
	must(b.t, os.Rename(b.path("next.m3u8"), b.path("public/live.m3u8")))
	must(b.t, os.RemoveAll(b.path("public/"+segmentName(first-1))))
}

func TestLiveHLS(t *testing.T) {
	onBothRoutes(t, "web", func(t *testing.T, via route) {
		live := newBroadcast(t)
		origin := rig.StartNginx(t, live.path("public"), "etag off; types { application/vnd.apple.mpegurl m3u8; video/mp2t ts; }")
		url := via.serve(t, origin.Addr).urlByIP() + "/live.m3u8"
		live.publishFrom(0)

		player := live.start("ffmpeg", "-v", "warning", "-i", url, "-f", "framemd5", "played")
		for first := 1; first+hlsWindow <= hlsSegments; first++ {
			newest := "/" + segmentName(first+hlsWindow-2)
			player.await("fetches "+newest, func() bool {
				return slices.ContainsFunc(origin.Log(), func(s rig.Sent) bool { return s.Target == newest })
			})
			live.publishFrom(first)
		}
		player.awaitSuccess()

		played, encoded := live.read("played"), live.run("ffmpeg", "-i", "whole.m3u8", "-f", "framemd5", "-")
		if frames := strings.Count(played, "\n0,"); played != encoded || frames != hlsSegments*hlsFrameRate {
			t.Errorf("the player showed %d frames:\n%s\nwant:\n%s", frames, played, encoded)
		}
	})
}
