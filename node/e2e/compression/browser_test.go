package compression

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/chromedp/chromedp"

	"tiercache/node/e2e/rig"
)

func TestChromiumLoadsAPageInEachCoding(t *testing.T) {
	t.Parallel()
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(rig.Need(t, "chromium")), chromedp.NoSandbox,
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
	})
	text := page(0, large)
	html := "<!doctype html><link rel=icon href=data:,><p>" + text
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		fmt.Fprint(w, html)
	})
	settings := func(coding string) string {
		return fmt.Sprintf("vhosts: [{name: %s, default: on, origin: {addresses: [%q]}, compress: {enabled: on, encodings: [%s]}}]\n", rig.Host, origin.Addr, coding)
	}
	n := rig.Start(t, rig.Options{Config: settings("gzip"), Inside: true})

	bounded, cancel := context.WithTimeout(context.Background(), 4*rig.Timeout)
	defer cancel()
	allocator, endBrowser := chromedp.NewExecAllocator(bounded, options...)
	defer endBrowser()
	tab, closeTab := chromedp.NewContext(allocator)
	defer closeTab()
	for _, coding := range codings {
		n.Reload(settings(coding))
		coded := awaitCoded(t, n, "/"+coding, coding, html)
		// Chromium offers br and zstd only to a secure origin, which loopback is.
		if err := chromedp.Do(tab, chromedp.Navigate("http://"+n.Addr+"/"+coding)); err != nil {
			t.Fatal(err)
		}
		got, err := chromedp.Run(tab, chromedp.Evaluate[string](`performance.getEntriesByType("navigation")[0].encodedBodySize + " " + document.body.textContent`))
		if want := fmt.Sprint(len(coded.Body), " ", text); err != nil || got != want {
			t.Errorf("%s: Chromium has %.40q, want %.40q; %v", coding, got, want, err)
		}
	}
}
