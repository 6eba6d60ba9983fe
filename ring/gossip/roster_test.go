package gossip

import (
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
)

var epoch = time.Unix(1e9, 0)

func second(n int) time.Time { return epoch.Add(time.Duration(n) * time.Second) }

func run(instance string, replaces ...string) profile {
	return profile{
		identity{"b", instance, netip.MustParseAddrPort("192.0.2.1:7946")},
		nodeMeta{Protocol: Protocol, Oldest: oldestProtocol, Role: RoleParent, Weight: 1, Phase: serving, Replaces: replaces},
	}
}

func expect(t *testing.T, r *roster, want string) {
	t.Helper()
	got := "forgotten"
	if rec := r.records["b"]; rec != nil {
		got = rec.Instance + " " + rec.state.String()
	}
	if got != want {
		t.Errorf("b is %q, want %q", got, want)
	}
}

func TestGoodbyeCountsBeforeOrAfterMemberlistsVerdict(t *testing.T) {
	for _, goodbyeFirst := range []bool{true, false} {
		r, b := newRoster(identity{Name: "a"}), run("1")
		r.alive(b, epoch)
		if goodbyeFirst {
			r.farewell(b.identity, leaving, second(1))
		}
		r.gone(b.identity, second(1))
		if !goodbyeFirst {
			r.farewell(b.identity, leaving, second(1))
		}
		r.alive(b, second(2)) // a node that had not heard
		expect(t, r, "1 left")
	}
}

func TestForgottenMemberStaysOutUntilItIsBack(t *testing.T) {
	r, b := newRoster(identity{Name: "a"}), run("1")
	r.alive(b, epoch)
	r.forget("b", tombstone{"1", second(10)})
	r.expire(second(10), time.Hour)
	expect(t, r, "1 alive")
	r.gone(b.identity, second(12)) // later than the node that was asked
	r.expire(second(12), time.Hour)
	expect(t, r, "forgotten")
	r.merge(report{Departed: []departure{{profile: b, Age: 90 * time.Second}}}, second(99), time.Hour)
	expect(t, r, "forgotten")
	r.alive(b, second(100))
	expect(t, r, "1 alive")
	r.gone(b.identity, second(101))
	r.expire(second(101), time.Hour)
	expect(t, r, "1 failed")
}

func TestReplacedProcessDoesNotResurface(t *testing.T) {
	r := newRoster(identity{Name: "a"})
	r.alive(run("1"), epoch)
	r.alive(run("2"), second(1))
	expect(t, r, "1 alive")
	successor := run("2", "1")
	successor.Meta.Revision++
	r.alive(successor, second(1))
	r.alive(run("2"), second(1)) // the older metadata, late
	expect(t, r, "2 alive")
	r.farewell(successor.identity, leaving, second(2))
	r.gone(successor.identity, second(2))
	expect(t, r, "2 left")
	r.gone(run("1").identity, second(7))
	expect(t, r, "2 left")
}

func TestSuspectedEarlierRunIsADuplicate(t *testing.T) {
	seed, restarted := newRoster(identity{Name: "a"}), newRoster(run("2").identity)
	seed.alive(run("1"), epoch)
	var out report
	seed.describe(&out, epoch)
	restarted.merge(out, epoch, time.Hour)
	if got := restarted.duplicates(); len(got) != 1 || got[0] != run("1").identity {
		t.Errorf("rivals = %v", got)
	}
	if restarted.expire(second(60), time.Hour); len(restarted.duplicates()) != 0 {
		t.Error("the rival stays for good")
	}
}

func TestHearsayFailsNobody(t *testing.T) {
	r := newRoster(identity{Name: "a"})
	r.alive(run("1"), epoch)
	r.merge(report{Departed: []departure{{profile: run("1")}}}, second(60), time.Hour)
	expect(t, r, "1 alive")
}

func TestAgesCrossClocksWithoutCreeping(t *testing.T) {
	here, there := newRoster(identity{Name: "a"}), newRoster(identity{Name: "c"})
	here.alive(run("1"), epoch)
	here.gone(run("1").identity, epoch)
	const skew, transit = -48 * time.Hour, 100 * time.Millisecond
	tell := func(from, to *roster, sent, received time.Time) {
		var out report
		from.describe(&out, sent)
		to.merge(out, received.Add(transit), time.Hour)
	}
	for n := 1; n < 3600; n += 7 {
		tell(here, there, second(n), second(n).Add(skew))
		tell(there, here, second(n).Add(skew), second(n))
	}
	expect(t, there, "1 failed")
	here.expire(second(3601), time.Hour)
	there.expire(second(3601).Add(skew), time.Hour)
	expect(t, here, "forgotten")
	expect(t, there, "forgotten")
}

func TestServingTimeIsTheEarliestHeard(t *testing.T) {
	r := newRoster(identity{Name: "a"})
	r.alive(run("1"), second(100))
	for _, age := range []time.Duration{time.Minute, time.Second} {
		r.merge(report{Live: []presence{{run("1").identity, age}}}, second(100), time.Hour)
	}
	if got := r.records["b"].servingSince; !got.Equal(second(40)) {
		t.Errorf("serving since %v", got.Sub(epoch))
	}
}

func TestIncompatibleParentGetsNoKeys(t *testing.T) {
	self, newer := memberRecord{process: process{profile: run("1")}}, memberRecord{process: process{profile: run("2")}}
	newer.Name, newer.Meta.Protocol = "c", Protocol+1
	if m, _ := newView([]memberRecord{self, newer}, true, nil).Member("c"); m.Incompatible || m.Share == 0 {
		t.Errorf("with a version in common: %+v", m)
	}
	newer.Meta.Oldest = Protocol + 1
	if m, _ := newView([]memberRecord{self, newer}, true, nil).Member("c"); !m.Incompatible || m.Share != 0 {
		t.Errorf("with none: %+v", m)
	}
}

func TestLargestNodeMetadataFits(t *testing.T) {
	const longNumber = -1.2345678901234567e-06
	text := func(n int) string { return strings.Repeat("<", n) }
	far := netip.MustParseAddrPort("[2001:db8:ffff:ffff:ffff:ffff:ffff:ffff]:65535")
	c := nodeMeta{
		Protocol: 99, Oldest: 99, Revision: math.MaxUint32, Version: text(maxVersion), Role: RoleParent,
		Settings: text(maxLabel), Peer: far, Weight: longNumber, Standby: true, Phase: draining,
		Slot: text(maxName), SlotWeight: longNumber, Claims: math.MaxUint16,
	}
	for range maxReplaces {
		c.Replaces = append(c.Replaces, text(16))
	}
	if size := len(encode(c)); size > memberlist.MetaMaxSize {
		t.Errorf("a card takes %d bytes", size)
	}
	if size := len(encode(datagram{profile{identity{text(maxName), text(16), far}, c}, text(maxName), math.MaxUint64, leaving})); size > 1300 {
		t.Errorf("a note takes %d bytes", size)
	}
}

func FuzzMessages(f *testing.F) {
	f.Add(encode(run("1").Meta))
	f.Add(encode(datagram{profile: run("1", "2"), Goodbye: leaving}))
	f.Add(encode(report{From: run("3").identity, Departed: []departure{{profile: run("1"), Served: true}}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		r := newRoster(identity{Name: "a"})
		if p, err := decodeProfile("b#1", run("1").Address, data); err == nil {
			r.alive(p, epoch)
		}
		if n, err := decodeDatagram(data); err == nil {
			r.alive(n.profile, epoch)
			r.farewell(n.identity, n.Goodbye, epoch)
		}
		if in, err := decodeReport(data); err == nil {
			r.merge(in, epoch, time.Hour)
		}
		for name, rec := range r.records {
			if name == "a" || name != rec.member().Name || CheckName(name) != nil {
				t.Errorf("record %q: %+v", name, rec)
			}
		}
	})
}
