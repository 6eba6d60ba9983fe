package edge

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"sync"
	"testing"

	"tiercache/node/e2e/rig"
)

// route is a way to the origin: through one node, or through a child and a parent.
type route struct {
	*rig.Node // faces the client
	secure    *securePort
	nodes     []*rig.Node
}

func startRoute(t *testing.T, tiers int, o rig.Options) *route {
	t.Helper()
	r := &route{secure: newSecurePort(t)}
	if tiers == 1 {
		o.Config += r.secure.settings()
		r.Node = rig.Start(t, o)
		r.nodes = []*rig.Node{r.Node}
		return r
	}
	c := rig.StartCluster(t, 1, 0, o)
	r.Node = c.Prepare("child")
	r.WriteConfig(o.Config + r.secure.settings())
	r.Launch()
	c.AwaitAgreement()
	r.nodes = c.Nodes()
	return r
}

// onBothRoutes runs a scenario with one tier and with two.
func onBothRoutes(t *testing.T, scenario func(t *testing.T, tiers int)) {
	t.Parallel()
	for i, name := range []string{"one node", "two tiers"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			scenario(t, i+1)
		})
	}
}

// startRawOrigin answers one request on each connection with the bytes that respond gives.
func startRawOrigin(t *testing.T, respond func(r *http.Request, body string) string) (address string) {
	l, err := net.Listen("tcp", rig.NewIP()+":0")
	must(t, err)
	var serving sync.WaitGroup
	t.Cleanup(func() {
		l.Close()
		serving.Wait()
	})
	serve := func(c net.Conn) {
		defer c.Close()
		r, err := http.ReadRequest(bufio.NewReader(c))
		if err != nil {
			return
		}
		body, err := io.ReadAll(r.Body)
		if err == nil {
			_, _ = io.WriteString(c, respond(r, string(body)))
		}
	}
	serving.Go(func() {
		for c, err := l.Accept(); err == nil; c, err = l.Accept() {
			serving.Go(func() { serve(c) })
		}
	})
	return l.Addr().String()
}
