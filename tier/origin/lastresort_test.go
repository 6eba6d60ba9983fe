package origin

import (
	"net/http"
	"testing"
	"time"
)

// startOut excludes every backend by failed requests.
func (r *rig) startOut(backends ...*backend) {
	r.t.Helper()
	r.options.Exclusion = 1
	r.start()
	for _, b := range backends {
		b.down.Store(true)
	}
	r.expectResponses("closed-early")
	equal(r.t, "all excluded", r.allExcluded(), true)
}

func TestOneRequestASecondIsTriedAndOneSuccessIsEnough(t *testing.T) {
	a, b := newBackend(t, "a"), newBackend(t, "b")
	r := newRig(t, a.addr, b.addr)
	r.startOut(a, b)
	for range 3 {
		r.wait(1)
		r.expectResponses("closed-early origins-excluded origins-excluded")
	}
	equal(t, "requests", a.asked("/page"), 4)

	r.clock.advance(700 * time.Millisecond)
	b.down.Store(false)
	_, err := r.Fetch(t.Context(), get("/page"))
	equal(t, "the failure lasts until the next trial", asFailure(err).RetryIn, 300*time.Millisecond)
	r.clock.advance(300 * time.Millisecond)
	r.expectResponses("b b b")
	r.expectIPs([]*backend{a, b}, "b", "a")
}

func TestWhatStaysStrict(t *testing.T) {
	for name, set := range map[string]func(*Options){
		"last_resort off":  func(o *Options) { o.LastResort = false },
		"recovery.count 0": func(o *Options) { o.Recovery.Count = 0 },
		"a health check": func(o *Options) {
			o.HealthChecks = []HealthCheck{{URI: "/", Timeout: time.Minute, Cycle: time.Second, Exclusion: 1, Recovery: 100}}
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := newBackend(t, "a")
			r := newRig(t, a.addr)
			set(&r.options)
			r.startOut(a)
			r.wait(1)
			a.down.Store(false)
			r.wait(5)
			_, err := r.Fetch(t.Context(), get("/page"))
			equal(t, "error", err.Error(), "origins-excluded")
			equal(t, "retry in", asFailure(err).RetryIn, 0)
		})
	}
}

func TestABadURLThatTakesEveryTrialKeepsNobodyOut(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.startOut(a)
	a.hangUpAt("/bad")
	a.down.Store(false)
	equal(t, "the trial", r.fetchBody(get("/bad")), "closed-early")
	r.clock.advance(trialGap / 2)
	r.expectResponses("a a")
}

func TestASlowTrialGoesOnOnceItsServerIsBack(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.startOut(a)
	a.handle(func(_ http.ResponseWriter, req *http.Request) {
		if req.URL.Path == "/slow" {
			r.wait(5)
		}
	})
	a.down.Store(false)
	req := get("/slow")
	req.Impatient = true
	equal(t, "answer", r.fetchBody(req), "")
}
