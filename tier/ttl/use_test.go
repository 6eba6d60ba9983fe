package ttl

import (
	"testing"
	"time"
)

// aged is a copy with the given fields, and a request for it some seconds later.
func aged(o *Options, answer, request string, seconds int64) (*Freshness, *RequestDirectives, int64) {
	freshness, _ := o.Decide(&Response{Status: 200, Header: fields(answer), Sent: epoch, Received: epoch}, nil)
	directives := o.RequestDirectives(fields(request))
	return &freshness, &directives, epoch.UnixMilli() + seconds*1000
}

func optionsWith(change func(*Options)) *Options {
	o := DefaultOptions()
	change(&o)
	return &o
}

var (
	managed  = optionsWith(func(*Options) {})
	strict   = optionsWith(func(o *Options) { o.Policy = RFC9111 })
	behind   = optionsWith(func(o *Options) { o.RefreshExpired = false })
	reversed = optionsWith(func(o *Options) { o.ExtensionBy4xx, o.ExtensionBy5xx, o.Res4xx = true, false, 7*time.Second })
)

func TestUse(t *testing.T) {
	for i, c := range []struct {
		options         *Options
		answer, request string
		age             int64
		want            Use
	}{
		{managed, "max-age=10", "", 9, Serve},
		{managed, "max-age=10", "", 10, Revalidate},
		{managed, "max-age=0", "", 0, Revalidate},
		{managed, "max-age=10", "no-cache, max-age=0|Pragma: no-cache", 5, Serve},
		{managed, "max-age=10", "max-stale", 11, Revalidate},
		{managed, "max-age=10, stale-while-revalidate=5", "", 14, ServeAndRefresh},
		{managed, "max-age=10, stale-while-revalidate=5", "", 15, Revalidate},
		{managed, "no-cache, stale-while-revalidate=50", "", 6, Revalidate},
		{behind, "max-age=10", "", 9999, ServeAndRefresh},
		{behind, "max-age=0", "", 0, Revalidate},
		{strict, "max-age=10", "no-cache", 1, Revalidate},
		{strict, "max-age=10", "Pragma: no-cache", 1, Revalidate},
		{strict, "max-age=10", "Pragma: no-cache|max-age=5", 1, Serve},
		{strict, "max-age=10", "max-age=0", 0, Revalidate},
		{strict, "max-age=10", "max-age=5", 6, Revalidate},
		{strict, "max-age=10", "min-fresh=5", 4, Serve},
		{strict, "max-age=10", "min-fresh=5", 6, Revalidate},
		{strict, "max-age=10", "max-stale=5", 14, Serve},
		{strict, "max-age=10", "max-stale=5", 16, Revalidate},
		{strict, "max-age=10", "max-stale", 9999, Serve},
		{strict, "max-age=10, must-revalidate", "max-stale", 11, Revalidate},
		{strict, "max-age=10, proxy-revalidate", "max-stale", 11, Revalidate},
		{strict, "s-maxage=10", "max-stale", 11, Revalidate},
		{strict, "max-age=10, stale-while-revalidate=5", "no-cache", 11, Revalidate},
	} {
		if got := c.options.Use(aged(c.options, c.answer, c.request, c.age)); got != c.want {
			t.Errorf("case %d, %q asked for with %q at %d s: got %d, want %d", i, c.answer, c.request, c.age, got, c.want)
		}
	}
}

func TestSurvivesOutage(t *testing.T) {
	for _, c := range []struct {
		options         *Options
		answer, request string
		want            bool
	}{
		{managed, "must-revalidate", "no-cache", true},
		{strict, "max-age=10", "", true},
		{strict, "max-age=10", "no-cache", false},
		{strict, "max-age=10, must-revalidate, stale-if-error=99", "", false},
		{strict, "max-age=10, no-cache", "", false},
		{strict, "s-maxage=10", "", false},
		{strict, "max-age=10, stale-if-error=11", "", true},
		{strict, "max-age=10, stale-if-error=9", "", false},
	} {
		if got := c.options.SurvivesOutage(aged(c.options, c.answer, c.request, 20)); got != c.want {
			t.Errorf("%s, %q asked for with %q: got %t", c.options.Policy, c.answer, c.request, got)
		}
	}
}

func TestSurvivesError(t *testing.T) {
	for i, c := range []struct {
		options         *Options
		answer, request string
		status          int
		want            bool
		pause           time.Duration
	}{
		{managed, "max-age=10", "", 503, true, 30 * time.Second},
		{managed, "max-age=10, stale-if-error=99", "", 404, false, 0},
		{managed, "max-age=10", "", 301, false, 0},
		{reversed, "max-age=10", "", 404, true, 7 * time.Second},
		{reversed, "max-age=10", "", 503, false, 0},
		{reversed, "max-age=10, stale-if-error=99", "", 503, true, 0},
		{strict, "max-age=10", "", 503, false, 0},
		{strict, "max-age=10", "stale-if-error=99", 500, true, 0},
		{strict, "max-age=10, stale-if-error=99", "", 501, false, 0},
		{strict, "max-age=10, stale-if-error=9", "", 503, false, 0},
		{strict, "max-age=10, stale-if-error=99, must-revalidate", "", 503, false, 0},
	} {
		freshness, directives, now := aged(c.options, c.answer, c.request, 20)
		if pause, got := c.options.SurvivesError(freshness, directives, c.status, now); got != c.want || pause != c.pause {
			t.Errorf("case %d, %q then %d: got %t for %v", i, c.answer, c.status, got, pause)
		}
	}
}
