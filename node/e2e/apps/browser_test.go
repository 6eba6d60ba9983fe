//go:build apps

package apps

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"tiercache/node/e2e/rig"
)

// browser is a headless Chromium that can reach its site and nothing else.
type browser struct {
	t    *testing.T
	ctx  context.Context
	base string
}

func openBrowser(t *testing.T, s site) browser {
	t.Helper()
	scheme, addr := s.entrance()
	ip, _, _ := net.SplitHostPort(addr)
	// The default options turn background networking off.
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(rig.Need(t, "chromium")), chromedp.WindowSize(1280, 900), chromedp.DisableGPU,
		chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-quic", true), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", fmt.Sprintf("MAP %s %s, MAP * ~NOTFOUND", rig.Host, ip)),
	})
	if scheme == "https" {
		// To ignore all certificate errors would also turn the browser's own cache off.
		key := sha256.Sum256(s.tls.certificate.Pair.Leaf.RawSubjectPublicKeyInfo)
		options = append(options, chromedp.Flag("ignore-certificate-errors-spki-list", base64.StdEncoding.EncodeToString(key[:])))
	}
	allocator, endBrowser := chromedp.NewExecAllocator(context.Background(), options...)
	t.Cleanup(endBrowser)
	ctx, closeTab := chromedp.NewContext(allocator)
	t.Cleanup(closeTab)
	must(t, chromedp.Do(ctx))
	return browser{t, ctx, s.url()}
}

// tab is one person's page, with cookies and a browser cache of its own.
type tab struct {
	browser
	owner       string
	cacheStatus string // of the page shown
}

func (b browser) newTab(owner string) *tab {
	b.t.Helper()
	ctx, closeTab := chromedp.NewContext(b.ctx, chromedp.WithNewBrowserContext())
	b.t.Cleanup(closeTab)
	must(b.t, chromedp.Do(ctx))
	return &tab{browser: browser{b.t, ctx, b.base}, owner: owner}
}

func (p *tab) fatalf(format string, args ...any) {
	p.t.Helper()
	page, _ := p.evaluate(`location.href + '\n' + document.body.innerText.replace(/\s+/g, ' ')`)
	p.t.Fatalf("%s: %s\nCache-Status: %s\n%.1200s", p.owner, fmt.Sprintf(format, args...), p.cacheStatus, page)
}

// load takes a step that leads to another page, and returns that page's status.
func (p *tab) load(step chromedp.Action[chromedp.Void]) int {
	p.t.Helper()
	ctx, cancel := context.WithTimeout(p.ctx, commandLimit)
	defer cancel()
	response, err := chromedp.RunResponse(ctx, step)
	if err != nil {
		p.fatalf("%v", err)
	}
	p.cacheStatus = ""
	for name, value := range response.Headers {
		if strings.EqualFold(name, "Cache-Status") {
			p.cacheStatus = fmt.Sprint(value)
		}
	}
	return int(response.Status)
}

func (p *tab) visit(path string) {
	p.t.Helper()
	p.visitExpecting(http.StatusOK, path)
}

func (p *tab) visitExpecting(want int, path string) {
	p.t.Helper()
	status := p.load(chromedp.Navigate(p.base + path))
	if status != want {
		p.fatalf("got %d for %s, want %d", status, path, want)
	}
}

// follow clicks a link or a form's button, even one in a menu that is closed.
func (p *tab) follow(selector string) {
	p.t.Helper()
	status := p.load(chromedp.Evaluate[chromedp.Void](element(selector) + ".click()"))
	if status != http.StatusOK {
		p.fatalf("got %d after a click on %s", status, selector)
	}
}

func (p *tab) fill(selector, text string) {
	p.t.Helper()
	p.value(fmt.Sprintf("%s.value = %q", element(selector), text))
}

func element(selector string) string { return fmt.Sprintf("document.querySelector(%q)", selector) }

func (p *tab) evaluate(expression string) (string, error) {
	ctx, cancel := context.WithTimeout(p.ctx, rig.Timeout)
	defer cancel()
	return chromedp.Run(ctx, chromedp.Evaluate[string]("(async () => String(await ("+expression+")))()", chromedp.EvalAwaitPromise))
}

// value gives a JavaScript expression's value, or what it promises, as a string.
func (p *tab) value(expression string) string {
	p.t.Helper()
	value, err := p.evaluate(expression)
	if err != nil {
		p.fatalf("%s: %v", expression, err)
	}
	return value
}

func (p *tab) expect(expression, want string) {
	p.t.Helper()
	if got := p.value(expression); got != want {
		p.fatalf("%s is %q, want %q", expression, got, want)
	}
}

// await is expect for what the page's scripts will bring about.
func (p *tab) await(expression, want string) {
	p.t.Helper()
	for deadline := time.Now().Add(rig.Timeout); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if got, _ := p.evaluate(expression); got == want {
			return
		}
	}
	p.expect(expression, want)
}

// expectShown looks at the text that a reader sees.
func (p *tab) expectShown(texts ...string) {
	p.t.Helper()
	shown := p.value("document.body.innerText")
	for _, text := range texts {
		if !strings.Contains(shown, text) {
			p.fatalf("the page does not show %q", text)
		}
	}
}

// expectAbsent looks at all the markup, since what is hidden has leaked too.
func (p *tab) expectAbsent(texts ...string) {
	p.t.Helper()
	markup := p.value("document.documentElement.outerHTML")
	for _, text := range texts {
		if strings.Contains(markup, text) {
			p.fatalf("the page holds %q", text)
		}
	}
}
