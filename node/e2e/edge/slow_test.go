package edge

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	stallLimit   = 2 * time.Second
	downloadSize = 30 * mib
)

// downloads serves /stored, and anything else as a private body that goes at its reader's pace and cannot be resumed.
// /endless tells ended when it is broken off.
func downloads(ended chan<- struct{}) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		size := int64(downloadSize)
		w.Header().Set("Cache-Control", "private, no-store")
		switch r.URL.Path {
		case "/stored":
			w.Header().Set("Cache-Control", "max-age=600")
		case "/endless":
			size = 1 << 50
			defer func() { ended <- struct{}{} }()
		}
		w.Header().Set("Content-Length", fmt.Sprint(size))
		_, _ = io.Copy(w, rig.Content("download", size))
	}
}

// slowLink takes 16 KiB after each pause until fastAt, and then all that comes.
type slowLink struct {
	net.Conn
	pause  time.Duration
	fastAt time.Time
	credit int
}

func (l *slowLink) Read(p []byte) (int, error) {
	if time.Now().After(l.fastAt) {
		return l.Conn.Read(p)
	}
	if l.credit == 0 {
		time.Sleep(l.pause)
		l.credit = 16 << 10
	}
	n, err := l.Conn.Read(p[:min(len(p), l.credit)])
	l.credit -= n
	return n, err
}

// slowClient reads about 250 kB a second for three stall limits. The kernel
// wakes a writer only once a third of its 4 MB has gone, which takes over two.
func slowClient(t *testing.T, n *route, protocol string) (client *http.Client, base string) {
	client, base = rig.NewClient(), "https://"+n.secure.addr
	if protocol == "plain" {
		base = "http://" + n.Addr
	}
	transport := client.Transport.(*http.Transport)
	transport.TLSClientConfig, transport.Protocols = n.secure.certificate.Trust(rig.Host), new(http.Protocols)
	transport.Protocols.SetHTTP1(protocol != "h2")
	transport.Protocols.SetHTTP2(protocol == "h2")
	transport.DialContext = func(ctx context.Context, network, address string) (net.Conn, error) {
		c, err := new(net.Dialer).DialContext(ctx, network, address)
		if err != nil {
			return nil, err
		}
		return &slowLink{Conn: c, pause: 60 * time.Millisecond, fastAt: time.Now().Add(3 * stallLimit)}, c.(*net.TCPConn).SetReadBuffer(64 << 10)
	}
	t.Cleanup(client.CloseIdleConnections)
	return client, base
}

// readStart reads so many bytes of a download.
func readStart(client *http.Client, url string, size int64) error {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	request.Host = rig.Host
	response, err := client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	got, err := io.CopyN(io.Discard, response.Body, size)
	if err != nil {
		return fmt.Errorf("cut after %d bytes: %w", got, err)
	}
	return nil
}

func startDownloads(t *testing.T, tiers int) (n *route, ended <-chan struct{}) {
	endings := make(chan struct{}, 8)
	origin := rig.StartOrigin(t, downloads(endings))
	return startRoute(t, tiers, rig.Options{StallTimeout: stallLimit, Config: rig.Site(origin.Addr, longTimeout)}), endings
}

func TestASlowButSteadyReaderIsNotCut(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		n, _ := startDownloads(t, tiers)
		rig.Eventually(t, "the object is stored", func() bool { return n.Get("/stored").Result() == "TCP_HIT" })
		var readers sync.WaitGroup
		for _, protocol := range []string{"plain", "tls", "h2"} {
			for _, target := range []string{"/stored", "/relayed-" + protocol} {
				client, base := slowClient(t, n, protocol)
				readers.Go(func() {
					err := readStart(client, base+target, downloadSize)
					if err != nil {
						t.Errorf("%s %s: %v", protocol, target, err)
					}
				})
			}
		}
		readers.Wait()
	})
}

func TestStreamsThatShareASlowLinkAreNotCut(t *testing.T) {
	t.Parallel()
	n, _ := startDownloads(t, 1)
	rig.Eventually(t, "the object is stored", func() bool { return n.Get("/stored").Result() == "TCP_HIT" })
	client, base := slowClient(t, n, "h2")
	must(t, readStart(client, base+"/stored", 0)) // so that all find the connection made
	var readers sync.WaitGroup
	for range 60 { // each waits longer than the limit for its turn
		readers.Go(func() {
			err := readStart(client, base+"/stored", 256<<10)
			if err != nil {
				t.Error(err)
			}
		})
	}
	readers.Wait()
}

func TestPausesShorterThanTheLimitDoNotAddUp(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		n, _ := startDownloads(t, tiers)
		w := rig.Dial(t, n.Addr, nil)
		must(t, w.Conn.(*net.TCPConn).SetReadBuffer(64<<10))
		response, err := http.ReadResponse(w.Send(head("GET /relayed")).Input, nil)
		must(t, err)
		defer response.Body.Close()
		var got int64
		for range 5 {
			time.Sleep(stallLimit / 2)
			sip, _ := io.CopyN(io.Discard, response.Body, 192<<10)
			got += sip
		}
		rest, err := io.Copy(io.Discard, response.Body)
		if got+rest != downloadSize {
			t.Fatalf("cut after %d bytes: %v", got+rest, err)
		}
	})
}

func TestAReaderThatStopsIsCutAllTheWayToTheOrigin(t *testing.T) {
	onBothRoutes(t, func(t *testing.T, tiers int) {
		n, ended := startDownloads(t, tiers)
		rig.Dial(t, n.Addr, nil).Send(head("GET /endless?plain"))
		rig.Dial(t, n.secure.addr, n.secure.certificate.Trust(rig.Host)).Send(head("GET /endless?tls"))
		response, err := n.secure.open(http.MethodGet, "/endless?h2", nil) // it reads the socket, but grants no more window
		must(t, err)
		defer response.Body.Close()
		rig.Eventually(t, "the origin's three responses are broken off", func() bool { return len(ended) == 3 })
	})
}

func TestAParentStopsWaitingForAChildThatHangs(t *testing.T) {
	t.Parallel()
	ended := make(chan struct{}, 1)
	c := rig.StartCluster(t, 1, 0, rig.Options{StallTimeout: stallLimit, Config: rig.Site(rig.StartOrigin(t, downloads(ended)).Addr, longTimeout)})
	child := c.Prepare("child")
	child.Inside = false
	child.Launch()
	c.AwaitAgreement()
	status, err := rig.Dial(t, child.Addr, nil).Send(head("GET /endless")).Input.ReadString('\n')
	if !strings.Contains(status, "200") {
		t.Fatalf("got %q, %v", status, err)
	}
	child.Pause()
	rig.Eventually(t, "the origin's response is broken off", func() bool { return len(ended) == 1 })
}
