package main

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"tiercache/admin"
	"tiercache/tier/purge"
)

const (
	vhost   = "bench.test"
	timeout = time.Minute
)

// bench is an origin and the nodes before it.
type bench struct {
	binary, dir, secret string
	origin              *httptest.Server
	client              *http.Client
	nodes               []*node
}

type node struct {
	process                *exec.Cmd
	name, dir              string
	service, admin, gossip string
}

func newBench(o *options) (*bench, error) {
	dir, err := os.MkdirTemp(o.dir, "purgebench-")
	if err != nil {
		return nil, err
	}
	body := strings.Repeat("x", 100)
	// An object's tag is its first directory.
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		tag, _, _ := strings.Cut(r.URL.Path[1:], "/")
		w.Header().Set("Cache-Control", "max-age=86400")
		w.Header().Set("Surrogate-Key", tag)
		_, _ = io.WriteString(w, body)
	}))
	client := &http.Client{Timeout: timeout, Transport: &http.Transport{MaxIdleConnsPerHost: 256}}
	return &bench{binary: o.binary, dir: dir, origin: origin, client: client}, nil
}

const settings = `
name: %s
role: %s
listen: [%q]
admin: {listen: %q}
cluster: {listen: %q, peer_listen: %q, join: [%s], secret: %q, warmup: 0, purge_timeout: 30s}
data_dir: %q
store: {disks: [{path: %q, size: %dMiB}]}
log: {level: error}
vhosts: [{name: %s, origin: {addresses: [%q]}}]
`

// start runs a node that joins the first, and waits until it is ready.
func (b *bench) start(ctx context.Context, role string, diskMiB int) (*node, error) {
	// Each node has a loopback address to itself, so no other's connection takes its ports meanwhile.
	ports, err := freeAddresses(fmt.Sprintf("127.2.%d.%d", mathrand.IntN(250), len(b.nodes)+1), 4)
	if err != nil {
		return nil, err
	}
	name, seed := fmt.Sprintf("%s-%d", role, len(b.nodes)+1), ""
	if len(b.nodes) > 0 {
		seed = b.nodes[0].gossip
	} else {
		b.secret = rand.Text()
	}
	dir := filepath.Join(b.dir, name)
	n := &node{name: name, dir: dir, service: ports[0], admin: ports[1], gossip: ports[2]}
	text := fmt.Sprintf(settings, name, role, n.service, n.admin, n.gossip, ports[3], seed, b.secret,
		dir, filepath.Join(dir, "disk"), diskMiB, vhost, b.origin.Listener.Addr())
	if err := os.WriteFile(dir+".yaml", []byte(text), 0o600); err != nil {
		return nil, err
	}
	if err := n.launch(b.binary); err != nil {
		return nil, err
	}
	b.nodes = append(b.nodes, n)
	return n, b.awaitReady(ctx, n)
}

func (n *node) launch(binary string) error {
	n.process = exec.Command(binary, "serve", "-c", n.dir+".yaml")
	n.process.Env, n.process.Stderr, n.process.SysProcAttr = []string{}, os.Stderr, &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	return n.process.Start()
}

func (n *node) stop() error {
	if err := n.process.Process.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	return n.process.Wait()
}

func (b *bench) awaitReady(ctx context.Context, n *node) error {
	return await(ctx, n.name+" is ready", func() bool {
		_, _, err := b.get(ctx, n.admin, n.admin, "/readyz")
		return err == nil
	})
}

// get gives an error for any status but 200.
func (b *bench) get(ctx context.Context, address, host, target string) (body []byte, result string, err error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address+target, nil)
	if err != nil {
		return nil, "", err
	}
	request.Host = host
	response, err := b.client.Do(request)
	if err != nil {
		return nil, "", err
	}
	defer response.Body.Close()
	body, err = io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("%s: %s: %.300s", target, response.Status, body)
	}
	return body, response.Header.Get("X-Cache"), err
}

// read asks for an object, and checks its X-Cache unless want is "".
func (b *bench) read(ctx context.Context, n *node, path, want string) error {
	_, result, err := b.get(ctx, n.service, vhost, path)
	if err == nil && want != "" && result != want {
		err = fmt.Errorf("%s is a %s, not a %s", path, result, want)
	}
	return err
}

// purge makes a call that every node must acknowledge, and returns its Count.
func (b *bench) purge(ctx context.Context, n *node, parameters string) (int64, error) {
	body, _, err := b.get(ctx, n.admin, n.admin, "/command/purge?"+parameters)
	if err != nil {
		return 0, err
	}
	var reply admin.Envelope[purge.Report]
	if json.Unmarshal(body, &reply) != nil || reply.Result == nil || len(reply.Result.Nodes) != len(b.nodes) || reply.Result.Incomplete {
		return 0, fmt.Errorf("%s did not reach every node, or was not counted: %.300s", parameters, body)
	}
	return reply.Result.Count, nil
}

func (b *bench) close() {
	for _, n := range b.nodes {
		if n.process.Process != nil {
			_ = n.process.Process.Kill() // their files go too
			_ = n.process.Wait()
		}
	}
	b.client.CloseIdleConnections()
	b.origin.Close()
	os.RemoveAll(b.dir)
}

// freeAddresses holds each port until all are chosen, so that they differ.
func freeAddresses(ip string, count int) ([]string, error) {
	addresses := make([]string, count)
	for i := range addresses {
		l, err := net.Listen("tcp", ip+":0")
		if err != nil {
			return nil, err
		}
		defer l.Close()
		addresses[i] = l.Addr().String()
	}
	return addresses, nil
}

func await(ctx context.Context, what string, holds func() bool) error {
	for deadline := time.Now().Add(timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if time.Now().After(deadline) {
			return fmt.Errorf("gave up waiting until %s", what)
		}
	}
	return nil
}
