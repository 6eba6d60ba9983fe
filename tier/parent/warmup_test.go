package parent

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"tiercache/ring"
	"tiercache/ring/gossip"
	"tiercache/tier/upstream"
)

func (n *node) previous(req *upstream.Request) string {
	resp, ok := n.FetchPrevious(n.t.Context(), req)
	if !ok {
		return "nobody"
	}
	return bodyOf(resp)
}

func (n *node) reconfigure(change func(*gossip.Options)) {
	n.t.Helper()
	o := n.cluster.Options()
	change(&o)
	if err := n.cluster.Reconfigure(o); err != nil {
		n.t.Fatal(err)
	}
}

func TestThirdParentAsksTheFirstTwo(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b")
	c := launch(t, "c", child, setup{})
	c.awaitServing(4)
	if !c.Warming() || child.Warming() {
		t.Errorf("warming: the parent %v, the child %v", c.Warming(), child.Warming())
	}
	expect(t, c.previous(c.request("c", "a")), "a")
	expect(t, c.previous(c.request("c", "b")), "b")
	expect(t, c.previous(c.request("a")), "nobody")
	for _, parent := range parents {
		parent.respondWith(reply(http.StatusGatewayTimeout, "", "no copy"))
	}
	expect(t, c.previous(c.request("c")), "nobody")

	parents["a"].respondWith(reply(http.StatusOK, "", "a"))
	c.reconfigure(func(o *gossip.Options) { o.Warmup = 0 })
	if expect(t, c.previous(c.request("c", "a")), "nobody"); c.Warming() {
		t.Error("warming without a warmup")
	}
}

func TestWritesAreRememberedForAWarmupAndThenForgotten(t *testing.T) {
	var w written
	for minute := range uint64(100) {
		w.add(minute, now.Add(time.Duration(minute)*time.Minute), 30*time.Minute)
		if !w.has(minute) || !w.has(minute-min(minute, 30)) || w.has(minute+1) {
			t.Fatalf("wrong at minute %d", minute)
		}
	}
	if w.has(0) {
		t.Error("a write is remembered for ever")
	}
}

func TestSilentPreviousOwnerIsAskedOnce(t *testing.T) {
	t.Parallel()
	a := launch(t, "a", nil, setup{})
	b := launch(t, "b", a, setup{timing: func(pace *timing) { pace.previous = 100 * time.Millisecond }})
	b.awaitServing(2)
	a.freeze()
	for range 3 {
		expect(t, b.previous(b.request("b")), "nobody")
	}
	if fills := a.fills.Load(); fills > 1 {
		t.Errorf("asked %d times", fills)
	}
}

func TestReturningParentAsksTheStandby(t *testing.T) {
	t.Parallel()
	child, parents := cluster(t, setup{}, "a", "b", "s")
	parents["s"].awaitServing(4)
	parents["b"].cluster.Leave()
	awaitClaim := func(n *node) {
		eventually(t, "the claim", func() bool {
			s, _ := n.cluster.View().Member("s")
			return s.LastSlot == "b"
		})
	}
	awaitClaim(child)
	b := launch(t, "b", child, setup{})
	b.awaitServing(4)
	awaitClaim(b)
	expect(t, b.previous(b.request("b")), "s")
}

var now = time.Unix(1e9, 0)

// viewOf is what the first of some parents sees.
func viewOf(members ...gossip.Member) *gossip.View {
	members = slices.Clone(members)
	members[0].Self = true
	var parents []ring.Parent
	for _, m := range members {
		parents = append(parents, ring.Parent{Name: m.Name, Weight: m.Weight, Standby: m.Standby, Serving: m.Serving, Served: true})
	}
	placement := ring.Place(parents, nil)
	for i, m := range members {
		slot, _, _ := placement.SlotOf(m.Name)
		members[i].Slot = slot.Name
	}
	slices.SortFunc(members, func(a, b gossip.Member) int { return strings.Compare(a.Name, b.Name) })
	return &gossip.View{Members: members, Placement: placement}
}

func aged(name string, age time.Duration) gossip.Member {
	return gossip.Member{Name: name, Role: gossip.RoleParent, Weight: 1, Serving: true, ServingSince: now.Add(-age)}
}

// after is the warmth, with a warmup of 30 minutes, some time after seeing the views.
func after(elapsed time.Duration, views ...*gossip.View) warmth {
	var h history
	var last *gossip.View
	for _, view := range views {
		h, last = h.next(last, view, now), view
	}
	return warmth{h, last.Self(), last, now.Add(elapsed - 30*time.Minute)}
}

func (w warmth) asks(order string) string {
	for hash := uint64(0); ; hash++ {
		if strings.Join(w.view.Placement.Route(hash), " ") == order {
			return strings.Join(w.previousOwners(hash), " ")
		}
	}
}

func TestWhomANewParentAsks(t *testing.T) {
	const day = 24 * time.Hour
	w := after(0, viewOf(aged("me", time.Second), aged("new", time.Minute), aged("old", day), aged("older", 2*day)))
	expect(t, w.asks("me old older new"), "old")
	expect(t, w.asks("me new old older"), "old new")

	w = after(0, viewOf(aged("me", time.Second), aged("first", 9*time.Minute), aged("second", 7*time.Minute)))
	expect(t, w.asks("me first second"), "first")
	expect(t, w.asks("me second first"), "second first")

	// After a restart of all three, either of the others may have the full disk.
	w = after(0, viewOf(aged("me", time.Second), aged("first", 9*time.Second), aged("second", 8*time.Second)))
	expect(t, w.asks("me first second"), "first second")

	w = after(0, viewOf(aged("me", 10*time.Minute), aged("later", time.Second)))
	if expect(t, w.asks("me later"), ""); w.warming() {
		t.Error("the first parent warms up from a later one")
	}

	me := aged("me", time.Minute*5)
	w = after(0, viewOf(me, aged("restarted", day)), viewOf(me, aged("restarted", 0)))
	expect(t, w.asks("me restarted"), "restarted")
}

func TestWarmupAfterAChangeOfWeight(t *testing.T) {
	me, a, b := aged("me", time.Hour), aged("a", time.Hour), aged("b", time.Hour)
	before := viewOf(me, a, b)
	a.Weight = 0.1
	view := viewOf(me, a, b)
	w := after(time.Minute, before, view)
	for hash := range uint64(500) {
		was, _ := before.Placement.Owner(hash)
		is, _ := view.Placement.Owner(hash)
		want := ""
		if is == "me" && was != "me" {
			want = "a"
		}
		expect(t, strings.Join(w.previousOwners(hash), " "), want)
	}
	if !w.warming() || after(time.Hour, before, view).warming() {
		t.Error("warming does not last for the warmup")
	}
	a.State, a.Serving = gossip.Failed, false
	if after(0, before, viewOf(me, a, b)).warming() {
		t.Error("warming from a failed parent")
	}
}

func TestParentThatWasCutOffLearnsOfItsStandIn(t *testing.T) {
	me, s := aged("me", time.Hour), aged("s", time.Hour)
	s.Standby = true
	before := viewOf(me, s)
	expect(t, after(0, before).asks("me s"), "")
	s.LastSlot, s.Claims = "me", 1
	expect(t, after(0, before, viewOf(me, s)).asks("me s"), "s")
	expect(t, after(time.Hour, before, viewOf(me, s)).asks("me s"), "")
}
