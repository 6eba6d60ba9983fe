package main

import (
	"context"
	"crypto/rand"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"tiercache/node"
	"tiercache/node/config"
)

const (
	vhost      = "bench.test"
	objectSize = 16 << 10
	timeout    = time.Minute
)

// cluster is an origin and its nodes.
type cluster struct {
	dir, secret string
	origin      *httptest.Server
	fetches     atomic.Int64 // requests that reached the origin
	client      *http.Client
	members     []*member
	processes   []*exec.Cmd // nodes outside this process
}

type member struct {
	*node.Node
	service, admin, gossip string
}

func newCluster() (*cluster, error) {
	dir, err := os.MkdirTemp("", "clusterbench-")
	if err != nil {
		return nil, err
	}
	c := &cluster{dir: dir, secret: rand.Text()}
	c.client = &http.Client{Timeout: timeout, Transport: &http.Transport{MaxIdleConnsPerHost: clients}}
	c.origin = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		c.fetches.Add(1)
		w.Header().Set("Cache-Control", "max-age=86400")
		w.Header().Set("Content-Length", fmt.Sprint(objectSize))
		_, _ = w.Write(make([]byte, objectSize))
	}))
	return c, nil
}

// Warm-up is off, or parents that start together would fill from each other's caches.
const settings = `
name: %s
role: %s
listen: [%q]
admin: {listen: %q}
cluster: {listen: %q, peer_listen: %q, join: [%s], secret: %q, warmup: 0}
data_dir: %q
store: {memory: 1MiB, disks: [{path: %q, size: %dMiB}]}
log: {level: warn}
vhosts: [{name: %s, origin: {addresses: [%q]}}]
`

// add starts a node that knows the first one's address, and does not wait for it to join.
func (c *cluster) add(role string, diskMiB int) (*member, error) {
	m, text, err := c.prepare(role, diskMiB)
	if err != nil {
		return nil, err
	}
	m.Node, err = startNode(text)
	if err != nil {
		return nil, err
	}
	c.members = append(c.members, m)
	return m, nil
}

func (c *cluster) size() int { return len(c.members) + len(c.processes) }

// prepare chooses the next node's addresses, and writes its settings.
func (c *cluster) prepare(role string, diskMiB int) (m *member, text string, err error) {
	name, seed := fmt.Sprintf("%s-%d", role, c.size()+1), ""
	if len(c.members) > 0 {
		seed = c.members[0].gossip
	}
	// Each node has a loopback address to itself, so no other's connection takes its ports meanwhile.
	ports, err := freeAddresses(netip.AddrFrom4([4]byte{127, 0, 1, byte(c.size() + 1)}), 4)
	if err != nil {
		return nil, "", err
	}
	m, dir := &member{service: ports[0], admin: ports[1], gossip: ports[2]}, filepath.Join(c.dir, name)
	return m, fmt.Sprintf(settings, name, role, m.service, m.admin, m.gossip, ports[3], seed, c.secret,
		dir, filepath.Join(dir, "disk"), diskMiB, vhost, c.origin.Listener.Addr()), nil
}

func startNode(text string) (*node.Node, error) {
	load := func() (*config.Config, error) { return config.Parse([]byte(text), config.Source{}) }
	loaded, err := load()
	if err != nil {
		return nil, err
	}
	return node.Start(loaded, node.Env{Version: "bench", Load: load, Log: os.Stderr})
}

// settle returns once every node knows that every other is ready.
func (c *cluster) settle(ctx context.Context) error {
	deadline := time.Now().Add(timeout)
	for i, m := range c.members {
		for m.ServingMembers() < c.size() {
			if time.Now().After(deadline) {
				return fmt.Errorf("after %v, node %d knows %d of %d", timeout, i+1, m.ServingMembers(), c.size())
			}
			if err := pause(ctx, time.Millisecond); err != nil {
				return err
			}
		}
	}
	return nil
}

// read asks a node for an object and checks that all of it comes.
func (c *cluster) read(ctx context.Context, from *member, object int) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, fmt.Sprintf("http://%s/%d", from.service, object), nil)
	if err != nil {
		return err
	}
	req.Host = vhost
	resp, err := c.client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	n, err := io.Copy(io.Discard, resp.Body)
	if err == nil && (resp.StatusCode != http.StatusOK || n != objectSize) {
		err = fmt.Errorf("object %d: %s with %d bytes", object, resp.Status, n)
	}
	return err
}

func (c *cluster) stop() {
	c.client.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	var stopping sync.WaitGroup
	for _, m := range c.members {
		stopping.Go(func() { m.Drain(ctx) })
	}
	stopping.Wait()
	for _, cmd := range c.processes {
		_ = cmd.Process.Kill() // it may have ended already
		_ = cmd.Wait()
	}
	c.origin.Close()
	os.RemoveAll(c.dir)
}

// freeAddresses holds each port until all are chosen, so that they differ.
func freeAddresses(ip netip.Addr, count int) ([]string, error) {
	addresses := make([]string, count)
	for i := range addresses {
		l, err := net.Listen("tcp", netip.AddrPortFrom(ip, 0).String())
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addresses[i] = l.Addr().String()
	}
	return addresses, nil
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}
