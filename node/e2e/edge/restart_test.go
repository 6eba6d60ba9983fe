package edge

import (
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

// holdTCP listens as systemd does: it keeps the socket, and accepts nothing.
func holdTCP(t *testing.T, address string) *os.File {
	l, err := net.Listen("tcp", address)
	must(t, err)
	defer l.Close()
	file, err := l.(*net.TCPListener).File()
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func holdUDP(t *testing.T, address string) *os.File {
	c, err := net.ListenPacket("udp", address)
	must(t, err)
	defer c.Close()
	file, err := c.(*net.UDPConn).File()
	must(t, err)
	t.Cleanup(func() { file.Close() })
	return file
}

func TestARestartWithHeldSocketsRefusesNoConnection(t *testing.T) {
	t.Parallel()
	secure := newSecurePort(t)
	n := rig.New(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr) + secure.settings() + withHTTP3})
	n.Sockets = []*os.File{holdTCP(t, secure.addr), holdUDP(t, secure.addr), holdTCP(t, n.Addr)}
	early := rig.Dial(t, n.Addr, nil).Send(head("GET /early"))
	n.Start()
	early.Expect(http.StatusOK)
	early.Close()

	// Each request has a connection of its own, so that no client's retry hides a failure.
	overTLS := &http.Client{Timeout: rig.Timeout, Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: secure.certificate.Trust(rig.Host)}}
	load := rig.StartLoad(t, 4, func(serial int64) error {
		url := "http://" + n.Addr
		if serial%4 == 0 {
			url = "https://" + secure.addr
		}
		return expectReply(rig.Read(rig.Send(overTLS, http.MethodGet, url+"/a", rig.Host, nil, nil)), "/a") //nolint:bodyclose // Read closes it
	})
	for range 2 {
		load.Await(50)
		n.Stop()
		waiting := rig.Dial(t, n.Addr, nil).Send(head("GET /a", "Connection: close"))
		n.Start()
		waiting.Expect(http.StatusOK)
	}
	load.Await(50)
	load.Stop()
	must(t, expectReply(secure.overQUIC(t).try(http.MethodGet, "/a", ""), "/a"))
}

func TestAnInheritedSocketThatNoSettingNamesStopsTheStart(t *testing.T) {
	t.Parallel()
	stray := rig.FreeAddresses(t, rig.NewIP(), 1)[0]
	notSocket, err := os.Open(os.DevNull)
	must(t, err)
	defer notSocket.Close()
	for want, file := range map[string]*os.File{"socket " + stray + " is in none": holdTCP(t, stray), "needs tls.http3": holdUDP(t, stray), "descriptor 3: expected": notSocket} {
		n := rig.New(t, rig.Options{Config: rig.Site("127.0.0.1:1"), Sockets: []*os.File{file}})
		n.Launch()
		if code := n.ExitCode(); code == 0 || !strings.Contains(n.Log(), want) {
			t.Errorf("it exited with %d: %s", code, n.Log())
		}
	}
}

func TestSystemdIsToldOfReadinessAndOfTheStop(t *testing.T) {
	t.Parallel()
	name := "@" + filepath.Base(os.Args[0]) + rig.NewIP()
	manager, err := net.ListenPacket("unixgram", name)
	must(t, err)
	defer manager.Close()
	expect := func(want string) {
		t.Helper()
		said := make([]byte, 100)
		_ = manager.SetDeadline(time.Now().Add(rig.Timeout))
		if size, _, err := manager.ReadFrom(said); string(said[:size]) != want {
			t.Fatalf("got %q, %v", said[:size], err)
		}
	}
	// The sockets are those of whatever started it.
	n := rig.New(t, rig.Options{Config: rig.Site(rig.StartOrigin(t, shop).Addr), Env: []string{"NOTIFY_SOCKET=" + name, "LISTEN_FDS=1", "LISTEN_PID=1"}})
	n.Launch()
	expect("READY=1")
	n.Admin("/readyz")
	n.Expect("/a", "TCP_MISS", "/a")
	n.Stop()
	expect("STOPPING=1")
}
