package front_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
	"tiercache/node/front"
)

func TestContinueIsSentOnlyWhenTheBodyIsWanted(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		w := dial().Send(post("Expect: 100-Continue", "Content-Length: 2"))
		w.Expect(http.StatusContinue)
		expectBody(t, w.Send("ab"), "POST a.test/ ab")
		expectBody(t, w.Send(head("POST /unread", "Expect: 100-continue", "Content-Length: 2")), "POST a.test/unread ")
		w.ExpectEnd()
		expectBody(t, dial().Send("POST / HTTP/1.0\r\nExpect: 100-continue\r\nContent-Length: 2\r\n\r\nab"), "POST / ab")
	})
}

func TestAnUnreadBodyIsNeverARequest(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		w := dial().Send(head("POST /unread", "Content-Length: 4000000") + strings.Repeat(get("/second"), 20000))
		expectBody(t, w, "POST a.test/unread ")
		if w.ExpectEnd(); len(s.take()) != 1 {
			t.Error("the body was served")
		}
	})
}

func TestABrokenResponseNeverLooksWhole(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		for _, request := range []string{get("/short"), get("/broken"), "GET /broken HTTP/1.0\r\n\r\n"} {
			if r := dial().Send(request).Reply(); r.Err == nil || isTimeout(r.Err) {
				t.Errorf("%q: got %q, %v", request, r.Body, r.Err)
			}
		}
		expectBody(t, dial().Send(get("/unsized")), "half")
		expectBody(t, dial().Send("GET /unsized HTTP/1.0\r\nConnection: keep-alive\r\n\r\n"), "half")
	})
}

func TestAHalfClosedClientIsAnsweredAndThenClosed(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		// The last request and the FIN arrive together, while the server is busy.
		w := dial()
		expectBody(t, w.Send(get("/")), "GET a.test/ ")
		w.Send(get("/wait"))
		<-s.entered
		w.Send(get("/last")).CloseWrite()
		close(s.release)
		expectBody(t, w, "GET a.test/wait ")
		expectBody(t, w, "GET a.test/last ")
		w.ExpectEnd()

		w = dial().Send(post("Content-Length: 9") + "half")
		w.CloseWrite()
		w.Expect(http.StatusBadRequest)
	})
}

func TestInputAfterTheLastRequestDoesNotResetItsResponse(t *testing.T) {
	onBothPorts(t, front.Env{}, 0, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		w := dial().Send(get("/large"))
		if _, err := w.Input.Peek(1); err != nil {
			t.Fatal(err)
		}
		if got := len(w.Send(get("/")).Expect(http.StatusOK).Body); got != large {
			t.Errorf("got %d bytes", got)
		}
		w.ExpectEnd()
	})
}

func TestASlowHeadGets408HoweverItTrickles(t *testing.T) {
	onBothPorts(t, front.Env{HeadTimeout: 2 * time.Second}, time.Hour, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		silent, w := dial(), dial().Send("GET / HTTP/1.1\r\nX: ")
		go func() {
			for _, err := w.Write([]byte("a")); err == nil; _, err = w.Write([]byte("a")) {
				time.Sleep(50 * time.Millisecond)
			}
		}()
		w.Expect(http.StatusRequestTimeout)
		silent.ExpectEnd()
	})
}

func TestStalledBodiesAreCut(t *testing.T) {
	onBothPorts(t, front.Env{StallTimeout: 300 * time.Millisecond}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		dial().Send(post("Content-Length: 9") + "half").Expect(http.StatusBadRequest)
		dial().Send(get("/endless"))
		if err := <-s.broken; !isTimeout(err) {
			t.Errorf("a client that reads nothing ended in %v", err)
		}
	})
}

func TestIdleConnectionsCloseEarlyWhenPressed(t *testing.T) {
	onBothPorts(t, front.Env{Pressed: func() bool { return true }}, time.Hour, func(t *testing.T, _ *site, dial func() *rig.Wire) {
		w := dial().Send(get("/"))
		expectBody(t, w, "GET a.test/ ")
		w.ExpectEnd()
	})
}

func TestAPanicCostsOnlyItsRequest(t *testing.T) {
	t.Parallel()
	var log panics
	s := start(t, front.Env{Log: log.logger()}, time.Hour)
	bystander := rig.Dial(t, s.plain, nil)
	rig.Dial(t, s.plain, nil).Send(get("/panic")).ExpectEnd()
	rig.Dial(t, s.secure, s.certificate.Trust("a.test")).Send(get("/panic")).ExpectEnd()
	streams := dialHTTP2(t, s)
	if r := streams.Ask(request("GET", "/panic")); r.Err == nil {
		t.Errorf("got %d", r.Status)
	}
	if r := streams.Ask(request("GET", "/")); r.Status != http.StatusOK {
		t.Errorf("the next stream got %d, %v", r.Status, r.Err)
	}
	expectBody(t, bystander.Send(get("/")), "GET a.test/ ")
	if logged := log.onPurpose.Load(); logged != 3 {
		t.Errorf("%d panics were logged with their cause", logged)
	}
}

func TestShutdownFinishesRequestsAndClosesIdleConnections(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		idle, busy := dial().Send(get("/")), dial().Send(get("/wait"))
		expectBody(t, idle, "GET a.test/ ")
		<-s.entered
		go s.stop(context.Background())
		idle.ExpectEnd()
		close(s.release)
		expectBody(t, busy, "GET a.test/wait ")
		busy.ExpectEnd()
		busy.Close()
	})
}

func TestShutdownCutsAClientThatKeepsUp(t *testing.T) {
	onBothPorts(t, front.Env{}, time.Hour, func(t *testing.T, s *site, dial func() *rig.Wire) {
		w := dial().Send("GET /endless HTTP/1.0\r\n\r\n")
		<-s.entered
		go s.stop(ended())
		if _, err := io.Copy(io.Discard, w.Input); err == nil || isTimeout(err) {
			t.Errorf("the body ended in %v", err)
		}
	})
}
