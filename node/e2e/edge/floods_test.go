package edge

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"tiercache/node/e2e/rig"
)

func (p *securePort) dial(t *testing.T, window uint32) *rig.Frames {
	return rig.DialFrames(t, p.addr, p.certificate.Trust(rig.Host, "h2"), window)
}

// floods are what costs a client little, and could cost a server much. Each function sends the i-th round.
var floods = map[string]func(c *rig.Frames, i int) error{
	"rapid reset": func(c *rig.Frames, i int) error {
		id, _ := c.Begin(rig.Fields("GET", fmt.Sprint("/hang?", i)), false)
		return c.WriteRSTStream(id, http2.ErrCodeCancel)
	},
	"provoked resets": func(c *rig.Frames, i int) error {
		id, _ := c.Begin(rig.Fields("GET", fmt.Sprint("/hang?", i)), false)
		return c.WriteWindowUpdate(id, 0)
	},
	"streams over the limit": func(c *rig.Frames, i int) error {
		_, err := c.Begin(rig.Fields("GET", fmt.Sprint("/hang?", i)), false)
		return err
	},
	"malformed requests": func(c *rig.Frames, _ int) error {
		_, err := c.Begin(rig.Fields("GET", "/", "", ""), false)
		return err
	},
	"continuations":       endlessHead(bytes.Repeat([]byte("\x00\x01a\x01b"), 1000)),
	"empty continuations": endlessHead(nil),
	"pings":               func(c *rig.Frames, _ int) error { return c.WritePing(false, [8]byte{}) },
	"settings":            func(c *rig.Frames, _ int) error { return c.WriteSettings() },
	"long settings": func(c *rig.Frames, _ int) error {
		return c.WriteSettings(slices.Repeat([]http2.Setting{{ID: http2.SettingInitialWindowSize}}, 101)...)
	},
	"priorities":     func(c *rig.Frames, i int) error { return c.WritePriority(uint32(2*i+1), http2.PriorityParam{}) },
	"unknown frames": func(c *rig.Frames, _ int) error { return c.WriteRawFrame(0xf0, 0, 0, nil) },
	"empty data": func(c *rig.Frames, i int) error {
		if i == 0 {
			_, _ = c.Begin(rig.Fields("PUT", "/hang"), true)
		}
		return c.WriteData(1, false, nil)
	},
	"a window doled out by the byte": func(c *rig.Frames, i int) error {
		if i == 0 {
			_, _ = c.Begin(rig.Fields("GET", fmt.Sprint("/bytes/", mib)), false)
		}
		return c.WriteWindowUpdate(1, 1)
	},
}

func endlessHead(fragment []byte) func(*rig.Frames, int) error {
	return func(c *rig.Frames, i int) error {
		if i == 0 {
			return c.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: fragment})
		}
		return c.WriteContinuation(1, false, fragment)
	}
}

// floodSite is a node before an origin whose /hang never answers.
type floodSite struct {
	*rig.Node
	*securePort
	hung atomic.Int64
}

func startFloodSite(t *testing.T, options rig.Options) *floodSite {
	s := &floodSite{securePort: newSecurePort(t)}
	origin := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/hang" {
			shop(w, r)
			return
		}
		s.hung.Add(1)
		<-t.Context().Done()
	})
	options.Config = rig.Site(origin.Addr, longTimeout) + s.settings()
	s.Node = rig.Start(t, options)
	return s
}

func (s *floodSite) expectWell(t *testing.T) {
	t.Helper()
	must(t, expectReply(s.try(http.MethodGet, "/well", ""), "/well"))
	if !s.Inside && !rig.Race() && s.PeakRSS() > 100*mib {
		t.Errorf("the node has taken %d MiB", s.PeakRSS()/mib)
	}
}

func TestHTTP2FloodsEndTheirConnection(t *testing.T) {
	t.Parallel()
	for name, send := range floods {
		t.Run(name, func(t *testing.T) {
			s := startFloodSite(t, rig.Options{})
			c, ended := s.dial(t, 0), make(chan rig.Reply, 1)
			go func() { ended <- c.Await(0) }()
			for i := 0; i < 200_000 && len(ended) == 0; i++ {
				if send(c, i) != nil {
					break
				}
			}
			if err := (<-ended).Err; !errors.Is(err, http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)) {
				t.Errorf("the flood ended with %v", err)
			}
			if s.expectWell(t); s.hung.Load() > 256 {
				t.Errorf("the origin got %d requests", s.hung.Load())
			}
		})
	}
}

func TestHTTP2HeadThatExpandsIsRefused(t *testing.T) {
	t.Parallel()
	s := startFloodSite(t, rig.Options{})
	c := s.dial(t, rig.WideOpen)
	for _, field := range [][]string{{"x", strings.Repeat("a", 4000)}, {"x", ""}} {
		// The field is sent once, and then 60,000 times as one byte.
		if r := c.Ask(rig.Fields("GET", "/", slices.Repeat(field, 60_000)...)); r.Status != http.StatusRequestHeaderFieldsTooLarge {
			t.Errorf("got %d, %v", r.Status, r.Err)
		}
	}
	must(t, expectReply(c.Ask(rig.Fields("GET", "/a")), "/a"))
	s.expectWell(t)
}

func TestHTTP2ShutWindowsHoldLittleAndNotForLong(t *testing.T) {
	t.Parallel()
	s := startFloodSite(t, rig.Options{StallTimeout: 2 * time.Second})
	target := fmt.Sprint("/bytes/", 8*mib)
	s.Get(target)
	c := s.dial(t, 0)
	var ids []uint32
	for range 128 {
		id, _ := c.Begin(rig.Fields("GET", target), false)
		ids = append(ids, id)
	}
	for _, id := range ids {
		if r := c.Await(id); r.Status != http.StatusOK || !errors.As(r.Err, new(http2.StreamError)) {
			t.Fatalf("got %d, %v", r.Status, r.Err)
		}
	}
	s.expectWell(t)
}

func TestHTTP2ClientThatReadsNothingIsNotReadOnAndIsCut(t *testing.T) {
	t.Parallel()
	s := startFloodSite(t, rig.Options{StallTimeout: 2 * time.Second})
	s.Get("/bytes/30000")
	c := s.dial(t, rig.WideOpen)
	var err error
	for i := 0; err == nil && i < 2_000_000; i++ {
		_, err = c.Begin(rig.Fields("GET", "/bytes/30000"), false)
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("the connection stays open: %v", err)
	}
	s.expectWell(t)
}

func TestHTTP2SilentStartIsClosed(t *testing.T) {
	t.Parallel()
	s := startFloodSite(t, rig.Options{})
	var wires []*rig.Wire
	for _, said := range []string{"P", http2.ClientPreface} {
		wires = append(wires, rig.Dial(t, s.addr, s.certificate.Trust(rig.Host, "h2")).Send(said))
	}
	for _, w := range wires {
		if _, err := io.Copy(io.Discard, w.Input); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Error("the connection stays open")
		}
	}
}
