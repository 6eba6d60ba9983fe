package gossip

import (
	"errors"
	"fmt"
	"math"
	"net"
	"strings"
	"testing"
	"time"
)

func TestMembersAndShares(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	if !a.Joined() {
		t.Error("a node without seeds waits to join")
	}
	b := launch(t, "b", joining(a), func(o *Options, env *Env) { o.Weight, env.Version, env.PeerPort = 3, "1.2", 4321 })
	c := launch(t, "c", joining(b), asChild)
	agree("a b c", a, b, c)
	got := c.member("b")
	if got.Instance != b.View().Self().Instance || got.Address != b.address() || got.PeerAddress != "127.0.0.1:4321" ||
		got.Version != "1.2" || got.Protocol != Protocol || got.Self || math.Abs(got.Share-0.75) > 0.01 {
		t.Errorf("b = %+v", got)
	}
	if child := a.member("c"); child.Slot != "" || child.Share != 0 {
		t.Errorf("c = %+v", child)
	}

	o := b.Options()
	o.Weight = 1
	if err := b.Reconfigure(o); err != nil {
		t.Fatal(err)
	}
	c.await("equal shares", func(*View) bool { return math.Abs(c.member("b").Share-0.5) < 0.01 })
	b.SetServing(false)
	c.await("all keys at a", func(*View) bool { return c.member("a").Share == 1 })

	o.Weight, o.Network = 9, WAN
	if err := b.Reconfigure(o); err != nil || b.Options().Weight != 9 || b.Options().Network != LAN {
		t.Errorf("with a setting that needs a restart: %v, weight %v on a %v", err, b.Options().Weight, b.Options().Network)
	}
	o.Weight = 0
	if err := b.Reconfigure(o); err == nil || !strings.Contains(err.Error(), "cluster.weight") || b.Options().Weight != 9 {
		t.Errorf("with a bad weight: %v", err)
	}
}

func TestSeedStartsLaterAndIsFoundByName(t *testing.T) {
	t.Parallel()
	first := launch(t, "a")
	_, port, _ := net.SplitHostPort(first.address())
	first.Close()
	byName := func(o *Options, _ *Env) { o.Join = []string{"localhost:" + port} }
	b := launch(t, "b", byName)
	b.awaitLog("cannot join yet")
	if b.Joined() {
		t.Error("joined without a seed")
	}
	agree("a b", b, launch(t, "a", at(first.address())))
}

func TestOwnAddressIsNobodyToJoin(t *testing.T) {
	t.Parallel()
	first := launch(t, "a")
	first.Close()
	_, port, _ := net.SplitHostPort(first.address())
	agree("a", launch(t, "a", at(":"+port), joining(first), func(o *Options, _ *Env) { o.Advertise = "127.0.0.2" }))
}

func TestKnownAddressesAreSeeds(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	agree("a b", a, launch(t, "b", func(_ *Options, env *Env) { env.Known = []string{"nonsense", a.address()} }))
}

func TestDeparturesReachLateJoinersAndAreForgotten(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b, c := launch(t, "b", joining(a)), launch(t, "c", joining(a))
	agree("a b c", a, b, c)
	b.Leave()
	c.Close()
	c.Leave() // too late, and harmless
	agree("a b:left c:failed", a)

	d := launch(t, "d", joining(a))
	d.await("the join", func(v *View) bool { return v.Joined })
	if got := summary(d.View()); got != "a b:left c:failed d" {
		t.Errorf("on joining, d sees %q", got)
	}
	o := d.Options()
	o.ForgetAfter = time.Millisecond
	if err := d.Reconfigure(o); err != nil {
		t.Fatal(err)
	}
	agree("a d", d)
}

func TestRestartDoesNotWaitForTheFailureDetector(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"crash, same address", "crash, new address", "crash, no seed", "leave, new address", "leave, no seed"} {
		t.Run(how, func(t *testing.T) {
			t.Parallel()
			a := launch(t, "a", slowToNotice)
			b := launch(t, "b", slowToNotice, joining(a))
			for range 2 {
				agree("a b", a, b)
				if strings.HasPrefix(how, "leave") {
					b.Leave()
				}
				b.Close()
				tweaks := []tweak{slowToNotice}
				if !strings.HasSuffix(how, "new address") {
					tweaks = append(tweaks, at(b.address()))
				}
				if !strings.HasSuffix(how, "no seed") {
					tweaks = append(tweaks, joining(a))
				}
				b = launch(t, "b", tweaks...)
				a.await("the new b", func(*View) bool { return a.member("b").Instance == b.View().Self().Instance })
			}
			agree("a b", a, b)
		})
	}
}

func TestSecondNodeOfANameIsRefused(t *testing.T) {
	t.Parallel()
	for _, through := range []string{"a", "b"} {
		t.Run("through "+through, func(t *testing.T) {
			t.Parallel()
			a := launch(t, "a", slowToNotice)
			b := launch(t, "b", slowToNotice, joining(a))
			agree("a b", a, b)
			holder := a.member("b")
			second := launch(t, "b", joining(map[string]*node{"a": a, "b": b}[through]))
			select {
			case err := <-second.Fatal():
				if !errors.Is(err, ErrNameInUse) || !strings.Contains(err.Error(), b.address()) || second.Joined() {
					t.Errorf("joined: %v, refused with: %v", second.Joined(), err)
				}
			case err := <-b.Fatal():
				t.Fatalf("the holder gave way: %v", err)
			case <-time.After(testTimeout):
				t.Fatal("not refused")
			}
			if now := a.member("b"); now.Instance != holder.Instance || now.Since != holder.Since || now.State != Alive {
				t.Errorf("b was %+v and is %+v", holder, now)
			}
		})
	}
}

func TestSlowHolderIsNotTakenForDead(t *testing.T) {
	t.Parallel()
	a := launch(t, "a", slowToNotice)
	seed := a.address()
	slowExchanges := func(_ *Options, env *Env) {
		env.reachable = func(network, address string) bool {
			if network == "tcp" && address != seed {
				time.Sleep(env.timing.dial + 500*time.Millisecond)
			}
			return true
		}
	}
	b := launch(t, "b", slowToNotice, joining(a), slowExchanges)
	agree("a b", a, b)
	holder := a.member("b")
	second := launch(t, "b", slowToNotice, joining(a), slowExchanges, func(_ *Options, env *Env) { env.timing.dial /= 2 })
	select {
	case err := <-second.Fatal():
		if now := a.member("b"); !errors.Is(err, ErrNameInUse) || now.Instance != holder.Instance || now.Since != holder.Since {
			t.Errorf("refused with: %v; b was %+v and is %+v", err, holder, now)
		}
	case <-time.After(testTimeout):
		t.Fatal("not refused")
	}
}

func TestHolderThatWasCutOffKeepsItsName(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b := launch(t, "b", joining(a))
	agree("a b", a, b)
	out, in := cut([]*node{b}, []*node{a}), cut([]*node{a}, []*node{b})
	agree("a b:failed", a)
	second := launch(t, "b", joining(a))
	agree("a b", a, second)
	out()
	in()
	select {
	case err := <-second.Fatal():
		if !errors.Is(err, ErrNameInUse) {
			t.Errorf("refused with: %v", err)
		}
	case err := <-b.Fatal():
		t.Fatalf("the holder gave way: %v", err)
	case <-time.After(testTimeout):
		t.Fatal("both stayed")
	}
	a.await("the first b", func(v *View) bool { return summary(v) == "a b" && a.member("b").Address == b.address() })
}

func TestPartitionHealsWithoutSeeds(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b, c, d := launch(t, "b", joining(a)), launch(t, "c", joining(a)), launch(t, "d", joining(a))
	agree("a b c d", a, b, c, d)
	for _, n := range []*node{b, c, d} {
		o := n.Options()
		o.Join = nil
		if err := n.Reconfigure(o); err != nil {
			t.Fatal(err)
		}
	}
	left, right := []*node{a, b}, []*node{c, d}
	out, in := cut(left, right), cut(right, left)
	agree("a b c:failed d:failed", a, b)
	agree("a:failed b:failed c d", c, d)
	out()
	in()
	agree("a b c d", a, b, c, d)
}

func TestOneWayCutHeals(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b := launch(t, "b", joining(a))
	agree("a b", a, b)
	mend := cut([]*node{b}, []*node{a})
	a.await("b's failure", func(*View) bool { return a.logs.count("member failed") > 0 || a.member("b").State == Failed })
	mend()
	agree("a b", a, b)
}

func TestStandbyTakesASlotAndGivesItBack(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	heavy := func(o *Options, _ *Env) { o.Weight = 2 }
	b, s, u := launch(t, "b", joining(a), heavy), launch(t, "s", joining(a), asStandby), launch(t, "u", joining(a), asStandby)
	agree("a b s u", a, b, s, u)
	share := a.member("a").Share

	b.Close()
	agree("a b:failed s>b u", a, s, u)
	a.await("s's claim", func(*View) bool { return a.member("s").LastSlot == "b" })
	// This child forgets b at once, and has only the claim to go by.
	late := launch(t, "c", joining(a), asChild, func(o *Options, _ *Env) { o.ForgetAfter = time.Nanosecond })
	agree("a c s>b u", late)
	if got := late.member("a").Share; got != share {
		t.Errorf("a's share went from %v to %v", share, got)
	}

	s.Leave()
	agree("a b:failed c s:left u>b", a, u)
	b = launch(t, "b", joining(a), heavy)
	agree("a b c s:left u", a, b, u)
}

func TestUnclaimedSlotIsForgotten(t *testing.T) {
	t.Parallel()
	a := launch(t, "a", func(o *Options, _ *Env) { o.ForgetAfter = 50 * time.Millisecond })
	b := launch(t, "b", joining(a))
	agree("a b", a, b)
	b.Leave()
	agree("a", a)
	agree("a s", a, launch(t, "s", joining(a), asStandby))
}

func TestDifferingSettingsAreFlagged(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b, c := launch(t, "b", joining(a)), launch(t, "c", joining(a))
	agree("a b c", a, b, c)
	b.SetSettings(strings.Repeat("long ", 200))
	for _, n := range []*node{a, b, c} {
		n.await("b alone flagged", func(v *View) bool {
			return v.SettingsDiffer && !v.Members[0].SettingsDiffer && v.Members[1].SettingsDiffer && !v.Members[2].SettingsDiffer
		})
	}
	b.SetSettings("")
	a.await("no flag", func(v *View) bool { return !v.SettingsDiffer })
}

func TestWrongSecretIsExplainedOnce(t *testing.T) {
	t.Parallel()
	a := launch(t, "a")
	b := launch(t, "b", joining(a), func(o *Options, _ *Env) { o.Secret = otherSecret })
	b.awaitLog("different cluster secret")
	a.awaitLog("different cluster secret")
	for range 5 {
		if err := b.exchange(a.self.Address); err == nil {
			t.Fatal("exchanged")
		}
	}
	if b.Joined() || summary(a.View()) != "a" || a.logs.count("\n") > 2 || b.logs.count("cannot join") != 1 {
		t.Errorf("a sees %q and logged %d lines; b logged %d", summary(a.View()), a.logs.count("\n"), b.logs.count("\n"))
	}
	if a.logs.count(secret)+b.logs.count(otherSecret) > 0 {
		t.Error("a secret is in the log")
	}
}

func TestFiftyNodes(t *testing.T) {
	// Fifty nodes that starve each other of one CPU would rightly be found failed.
	lan := func(o *Options, env *Env) {
		*env.timing = timingOf(LAN)
		slowToNotice(o, env)
	}
	nodes, names := []*node{launch(t, "n00", lan)}, []string{"n00"}
	for i := 1; i < 50; i++ {
		tweaks := []tweak{lan, joining(nodes[0])}
		if i >= 3 {
			tweaks = append(tweaks, asChild)
		}
		names = append(names, fmt.Sprintf("n%02d", i))
		nodes = append(nodes, launch(t, names[i], tweaks...))
	}
	agree(strings.Join(names, " "), nodes...)
}
