// Package demo runs a sample origin and a small cluster in one process, on loopback.
package demo

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"sync"
	"time"

	"tiercache/node"
	"tiercache/node/config"
)

// Vhost is the name of the demo's site. It also takes any other Host.
const Vhost = "demo.test"

const startTimeout = 20 * time.Second

// Cluster is a running demo.
type Cluster struct {
	Origin string
	Nodes  []Node // two parents, then two children

	dir    string
	origin *http.Server
}

// Node is one of the demo's nodes.
type Node struct {
	Name, Service, Admin string
	running              *node.Node
}

// Start returns once every child knows both parents. Stop must follow.
func Start(ctx context.Context, version, secret string, log io.Writer) (*Cluster, error) {
	dir, err := os.MkdirTemp("", "tiercache-demo-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{dir: dir}
	if err := c.start(ctx, version, secret, log); err != nil {
		c.Stop()
		return nil, err
	}
	return c, nil
}

func (c *Cluster) start(ctx context.Context, version, secret string, log io.Writer) error {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	c.Origin, c.origin = l.Addr().String(), &http.Server{Handler: site(), ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = c.origin.Serve(l) }() // it returns when Stop closes it

	join := ""
	for _, n := range [][2]string{{"parent-1", config.Parent}, {"parent-2", config.Parent}, {"child-1", config.Child}, {"child-2", config.Child}} {
		name, role := n[0], n[1]
		ports, err := freeAddresses(4)
		if err != nil {
			return err
		}
		text := fmt.Sprintf(settings, name, role, ports[0], ports[1], ports[2], ports[3], join, secret, filepath.Join(c.dir, name), Vhost, c.Origin)
		load := func() (*config.Config, error) { return config.Parse([]byte(text), config.Source{}) }
		loaded, err := load()
		if err != nil {
			return err
		}
		running, err := node.Start(loaded, node.Env{Version: version, Load: load, Log: log})
		if err != nil {
			return err
		}
		c.Nodes = append(c.Nodes, Node{Name: name, Service: ports[0], Admin: ports[1], running: running})
		if join == "" {
			join = ports[2]
		}
	}
	return c.awaitReady(ctx)
}

const settings = `
name: %s
role: %s
listen: [%q]
admin: {listen: %q}
cluster: {listen: %q, peer_listen: %q, join: [%s], secret: %q}
data_dir: %q
store: {memory: 32MiB}
log: {level: warn}
vhosts:
  - {name: %s, default: on, preset: web, origin: {addresses: [%q]}}
`

func (c *Cluster) awaitReady(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	for _, n := range c.Nodes {
		for n.running.NotReady() != "" || n.running.ServingMembers() < len(c.Nodes) {
			select {
			case <-ctx.Done():
				return errors.New("the demo's nodes did not find each other")
			case <-time.After(20 * time.Millisecond):
			}
		}
	}
	return nil
}

// Stop ends the nodes and the origin, and removes their files.
func (c *Cluster) Stop() {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	var stopping sync.WaitGroup
	for _, n := range c.Nodes {
		stopping.Go(func() { n.running.Drain(ctx) })
	}
	stopping.Wait()
	if c.origin != nil {
		c.origin.Close()
	}
	os.RemoveAll(c.dir)
}

// freeAddresses holds each port until all are chosen, so that they differ.
func freeAddresses(count int) ([]string, error) {
	addresses := make([]string, count)
	for i := range addresses {
		l, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addresses[i] = l.Addr().String()
	}
	return addresses, nil
}
