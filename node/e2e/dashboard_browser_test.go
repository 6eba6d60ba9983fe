package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"tiercache/node/e2e/rig"
)

// browserTab is a page in a headless Chromium that can reach loopback alone.
type browserTab struct {
	t   *testing.T
	ctx context.Context
}

// openBrowser fails the test at any uncaught exception or breach of the page's security policy.
func openBrowser(t *testing.T) browserTab {
	options := slices.Concat(chromedp.DefaultExecAllocatorOptions[:], []chromedp.ExecAllocatorOption{
		chromedp.ExecPath(rig.Need(t, "chromium")), chromedp.NoSandbox, chromedp.WindowSize(1280, 900),
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.*"),
	})
	bounded, cancel := context.WithTimeout(context.Background(), 4*rig.Timeout)
	allocator, endBrowser := chromedp.NewExecAllocator(bounded, options...)
	ctx, closeTab := chromedp.NewContext(allocator)
	var watching sync.WaitGroup
	t.Cleanup(func() { closeTab(); endBrowser(); cancel(); watching.Wait() })
	messages := chromedp.Console(ctx)
	watching.Go(func() {
		for message, err := range messages {
			if err != nil {
				return
			}
			if message.IsException() || message.Source == "security" {
				t.Errorf("in the browser: %s", message)
			}
		}
	})
	return browserTab{t, ctx}
}

func (b browserTab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

// value gives a JavaScript expression's value as a string.
func (b browserTab) value(expression string) string {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[string]("String("+expression+")"))
	if err != nil {
		b.t.Fatal(err)
	}
	return value
}

// await waits until one visible element that matches selector shows all the texts.
func (b browserTab) await(selector string, texts ...string) {
	b.t.Helper()
	visible := fmt.Sprintf(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText.replace(/\s+/g, ' ') + '\n').join('')`, selector)
	for deadline := time.Now().Add(rig.Timeout); ; time.Sleep(50 * time.Millisecond) {
		shown := b.value(visible)
		for line := range strings.Lines(shown) {
			if !slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(line, text) }) {
				return
			}
		}
		if time.Now().After(deadline) {
			b.t.Fatalf("no %s shows %q; they show:\n%s", selector, texts, shown)
		}
	}
}

// tabTo presses Tab until the element that matches selector has the focus.
func (b browserTab) tabTo(selector string) {
	b.t.Helper()
	for range 40 {
		if b.value(fmt.Sprintf("document.activeElement.matches(%q)", selector)) == "true" {
			return
		}
		b.press(kb.Tab)
	}
	b.t.Fatalf("the keyboard does not reach %s", selector)
}

func (b browserTab) press(keys string) {
	b.t.Helper()
	b.do(chromedp.KeyEvent(keys))
}

// submit types over what a field holds, which Tab has selected, and presses Enter.
func (b browserTab) submit(selector, text string) {
	b.t.Helper()
	b.press(kb.Tab)
	b.tabTo(selector)
	b.press(text + kb.Enter)
}
