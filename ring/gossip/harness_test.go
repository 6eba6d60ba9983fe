package gossip

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"
	"go.uber.org/goleak"
)

const (
	secret      = "a secret for the tests"
	otherSecret = "another secret for the tests"
	testTimeout = 30 * time.Second
)

var brisk = timing{
	probe: 200 * time.Millisecond, probeTimeout: 100 * time.Millisecond, gossip: 30 * time.Millisecond,
	round: 200 * time.Millisecond, dial: 2 * time.Second, exchange: 5 * time.Second, leave: 100 * time.Millisecond,
}

func TestMain(m *testing.M) {
	// A probe that is under way at Shutdown runs to its timeout.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/hashicorp/memberlist.(*Memberlist).probeNode"))
}

type node struct {
	*Cluster
	t       *testing.T
	logs    logBuffer
	blocked sync.Map // addresses that it cannot send to
}

type logBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) count(phrase string) int {
	b.Lock()
	defer b.Unlock()
	return strings.Count(b.text.String(), phrase)
}

type tweak func(*Options, *Env)

func joining(seeds ...*node) tweak {
	return func(o *Options, _ *Env) {
		for _, seed := range seeds {
			o.Join = append(o.Join, seed.address())
		}
	}
}

func at(address string) tweak      { return func(o *Options, _ *Env) { o.Listen = address } }
func asChild(_ *Options, env *Env) { env.Role = RoleChild }
func asStandby(o *Options, _ *Env) { o.Standby = true }

// slowToNotice leaves failures unnoticed for longer than a test lasts.
func slowToNotice(_ *Options, env *Env) { env.timing.probe = time.Hour }

// launch starts a serving parent. Its secret is the test's own, since a port that
// one test has given up may go to another.
func launch(t *testing.T, name string, tweaks ...tweak) *node {
	t.Helper()
	n, pace := &node{t: t}, brisk
	o := DefaultOptions()
	o.Secret, o.Listen = secret+t.Name(), "127.0.0.1:0"
	env := Env{Name: name, Role: RoleParent, PeerPort: 1, Log: zerolog.New(&n.logs).Level(zerolog.InfoLevel), timing: &pace}
	env.reachable = func(network, address string) bool {
		_, blocked := n.blocked.Load(network + address)
		return !blocked
	}
	for _, tweak := range tweaks {
		tweak(&o, &env)
	}
	var err error
	if n.Cluster, err = Start(o, env); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	n.SetServing(true)
	return n
}

func (n *node) address() string { return n.View().Self().Address }

func (n *node) member(name string) Member {
	m, _ := n.View().Member(name)
	return m
}

// summary lists the members as in "a b:failed s>b": a is alive, b has failed, s has b's slot.
func summary(v *View) string {
	var words []string
	for _, m := range v.Members {
		switch {
		case m.State != Alive:
			words = append(words, fmt.Sprint(m.Name, ":", m.State))
		case !m.Serving:
			words = append(words, m.Name+":idle")
		case m.Standby && m.Slot != "":
			words = append(words, m.Name+">"+m.Slot)
		default:
			words = append(words, m.Name)
		}
	}
	return strings.Join(words, " ")
}

func (n *node) await(what string, reached func(*View) bool) {
	n.t.Helper()
	deadline := time.After(testTimeout)
	for {
		changed := n.Changed()
		if reached(n.View()) {
			return
		}
		select {
		case <-changed:
		case <-deadline:
			n.logs.Lock()
			defer n.logs.Unlock()
			n.t.Fatalf("%s waited for %q, and sees %q\n%s", n.View().Self().Name, what, summary(n.View()), &n.logs.text)
		}
	}
}

func agree(want string, nodes ...*node) {
	for _, n := range nodes {
		n.t.Helper()
		n.await(want, func(v *View) bool { return v.Joined && summary(v) == want })
	}
}

func (n *node) awaitLog(phrase string) {
	n.t.Helper()
	for deadline := time.Now().Add(testTimeout); n.logs.count(phrase) == 0; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			n.t.Fatalf("%q was not logged", phrase)
		}
	}
}

// cut drops what from sends to to, until the returned function is called.
func cut(from, to []*node) (mend func()) {
	for _, f := range from {
		for _, t := range to {
			f.blocked.Store("udp"+t.address(), true)
			f.blocked.Store("tcp"+t.address(), true)
			t.blocked.Store("tcp"+f.address(), true) // a connection needs both ways
		}
	}
	return func() {
		for _, n := range slices.Concat(from, to) {
			n.blocked.Clear()
		}
	}
}
