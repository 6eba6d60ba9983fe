package origin

import (
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"tiercache/tier/upstream"
)

// hangUpAt makes b drop the connection for some paths.
func (b *backend) hangUpAt(paths ...string) {
	b.handle(func(w http.ResponseWriter, req *http.Request) {
		if slices.Contains(paths, req.URL.Path) {
			panic(http.ErrAbortHandler)
		}
		_, _ = io.WriteString(w, b.name)
	})
}

func TestWhichProbesConfirmASuspicion(t *testing.T) {
	for name, c := range map[string]struct {
		bad             []string
		asked           string
		alone, excluded bool
		probes          string
	}{
		"one URL":                 {bad: []string{"/bad"}, asked: "/bad", probes: "/"},
		"the probe's own URL":     {bad: []string{"/"}, asked: "/?q", probes: livenessURI},
		"two URLs":                {bad: []string{"/", "/bad"}, asked: "/bad", excluded: true, probes: "/"},
		"two URLs of the last IP": {bad: []string{"/", "/bad"}, asked: "/bad", alone: true, probes: "/ " + livenessURI},
		"all of the last IP":      {bad: []string{"/", "/bad", livenessURI}, asked: "/bad", alone: true, excluded: true, probes: "/ " + livenessURI},
	} {
		t.Run(name, func(t *testing.T) {
			a := newBackend(t, "a")
			a.hangUpAt(c.bad...)
			r := newRig(t, a.addr)
			r.options.Exclusion = 1
			if !c.alone {
				r.options.Standby = []string{newBackend(t, "s").addr}
			}
			r.start().fetchBody(get(c.asked))
			r.wait(0)
			equal(t, "excluded", len(r.Status().InactiveIP) == 1, c.excluded)
			equal(t, "requests", strings.Join(strings.Fields(strings.ReplaceAll(a.seen.String(), "GET shop.test", "")), " "), c.asked+" "+c.probes)
		})
	}
}

func TestAnUnwantedStatusConfirmsASuspicion(t *testing.T) {
	a := newBackend(t, "a")
	a.hangUpAt("/page")
	r := newRig(t, a.addr)
	r.options.Exclusion, r.options.Recovery.Status = 1, []int{http.StatusNoContent}
	r.start().expectResponses("closed-early")
	equal(t, "excluded", r.allExcluded(), true)
}

func TestAServerThatServesAnyoneWhileItIsProbedStaysIn(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.Exclusion = 1
	a.handle(func(_ http.ResponseWriter, req *http.Request) {
		switch req.URL.Path {
		case "/lucky":
			return
		case "/":
			r.fetchBody(get("/lucky"))
			r.fetchBody(get("/page")) // the streak is at its limit again
		}
		panic(http.ErrAbortHandler)
	})
	r.start().expectResponses("closed-early")
	equal(t, "excluded", r.allExcluded(), false)
}

func TestAFullWorkerPoolIsWaitedFor(t *testing.T) {
	a := newBackend(t, "a")
	free := make(chan struct{})
	a.handle(func(_ http.ResponseWriter, req *http.Request) {
		if req.URL.Path == livenessURI {
			close(free) // the slow request has outlasted its own timeout and the first probe's
		}
		<-free
	})
	r := newRig(t, a.addr)
	r.options.Exclusion, r.options.ReceiveTimeout = 1, 500*time.Millisecond
	r.start().expectResponses("receive-timeout")
	equal(t, "probes", a.asked("/")+a.asked(livenessURI), 2)
	equal(t, "excluded", r.allExcluded(), false)
}

func TestAWaitingTLSHandshakeIsOnlySuspicious(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0") // the kernel connects, and nobody accepts
	equal(t, "error", err, nil)
	defer listener.Close()
	r := newRig(t, "https://"+listener.Addr().String())
	r.options.Exclusion, r.options.ConnectTimeout, r.options.ReceiveTimeout = 1, 300*time.Millisecond, 300*time.Millisecond
	equal(t, "answer", r.start().fetchBody(get("/page")), "connect-timeout")
	equal(t, "excluded before the probes", r.allExcluded(), false)
	r.wait(0)
	equal(t, "excluded after them", r.allExcluded(), true)
}

func TestAQuietStreamIsNotCounted(t *testing.T) {
	a := newBackend(t, "a")
	a.raw(sayAndStall(status200 + "Transfer-Encoding: chunked\r\n\r\n"))
	r := newRig(t, a.addr)
	r.options.Exclusion, r.options.ReceiveTimeout = 1, 400*time.Millisecond
	equal(t, "answer", r.start().fetchBody(get("/bad")), "receive-timeout")
	r.wait(0)
	equal(t, "probes", a.asked("/"), 0)
}

func TestThisNodesShortageIsNotCounted(t *testing.T) {
	a := newBackend(t, "a")
	r := newRig(t, a.addr)
	r.options.Exclusion = 1
	r.options.HealthChecks = []HealthCheck{{URI: "/", Timeout: time.Minute, Cycle: time.Second, Exclusion: 1, Log: true}}
	r.start()
	var limit syscall.Rlimit
	equal(t, "error", syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit), nil)
	equal(t, "error", syscall.Setrlimit(syscall.RLIMIT_NOFILE, &syscall.Rlimit{Max: limit.Max}), nil)
	answer := r.fetchBody(get("/page"))
	r.wait(1)
	equal(t, "error", syscall.Setrlimit(syscall.RLIMIT_NOFILE, &limit), nil)
	equal(t, "answer", answer, "connect-failed")
	equal(t, "a request and a check that failed", strings.Count(r.originLog.String(), "too many open files"), 2)
	equal(t, "excluded", r.allExcluded(), false)

	for errno, counts := range map[syscall.Errno]bool{syscall.EADDRNOTAVAIL: false, syscall.ENOBUFS: false, syscall.ENOMEM: false, syscall.ECONNREFUSED: true} {
		equal(t, errno.Error(), mayBeServersFault(&upstream.Failure{Cause: upstream.ConnectFailed, Err: &net.OpError{Err: errno}}), counts)
	}
}

func TestAnUploadMakesTheOriginBusyOnlyOnceItIsSent(t *testing.T) {
	a := newBackend(t, "a")
	respond := make(chan struct{})
	a.handle(func(_ http.ResponseWriter, req *http.Request) {
		_, _ = io.Copy(io.Discard, req.Body)
		<-respond
	})
	r := newRig(t, a.addr)
	r.options.BusySessionCount = 0
	r.start()
	body, client := io.Pipe()
	answer := make(chan string)
	go func() {
		answer <- r.fetchBody(&upstream.Request{Method: "POST", Target: "/", Body: body, BodyLength: -1})
	}()
	_, _ = io.WriteString(client, "first")
	whileSending := r.Busy()
	client.Close()
	eventually(t, "the origin is busy", r.Busy)
	close(respond)
	equal(t, "answer", <-answer, "")
	equal(t, "busy while the client sent", whileSending, false)
	equal(t, "busy afterwards", r.Busy(), false)
}
