package purge

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

// These tests hold Tiercache-Seen to the bytes that released nodes write and read.
// They use none of the code's constants, so that a change to both sides fails too.

const (
	seenInstance = "PARENT2RUN7"
	seenIssuer   = 0x6b2f00a1deadbeef
)

// startAlone runs a service that has no peer to catch up from.
func startAlone(t *testing.T) *Member {
	m := NewMembers(t, 1)[0]
	m.view.Members[0].Instance = seenInstance
	m.Start()
	return m
}

// receiveUpTo has a member take an issuer's purges from 1 to last.
func receiveUpTo(t *testing.T, m *Member, issuer, last uint64) {
	t.Helper()
	var p page
	for seq := uint64(1); seq <= last; seq++ {
		e := entry{entryID: entryID{issuer, seq}, command: Purge, vhost: "shop.test", target: "/a"}
		p.Entries = append(p.Entries, e.appendTo(nil))
	}
	_, swept, err := m.receive(&p)
	check(t, err)
	<-swept
}

func TestSeenIsWrittenAsReleased(t *testing.T) {
	t.Parallel()
	m := startAlone(t)
	expect := func(when string, anyOf ...string) uint64 {
		t.Helper()
		got, position := m.Unconfirmed(seenInstance) // what an instance outside the view confirms is soon forgotten
		if !slices.Contains(anyOf, got) {
			t.Errorf("%s: got %q, want one of %q", when, got, anyOf)
		}
		return position
	}
	expect("before any purge", "")
	receiveUpTo(t, m, seenIssuer, 26)
	expect("one issuer", "6b2f00a1deadbeef:26")
	receiveUpTo(t, m, 0xf, 1)
	position := expect("two issuers", "6b2f00a1deadbeef:26 f:1", "f:1 6b2f00a1deadbeef:26")
	m.Confirm(seenInstance, position)
	expect("all confirmed", "@PARENT2RUN7")
	receiveUpTo(t, m, 0xf, 10)
	expect("one has moved since", "@PARENT2RUN7 f:10")
}

func TestSeenListsUpTo128Issuers(t *testing.T) {
	t.Parallel()
	m := startAlone(t)
	_, position := m.Unconfirmed("CONFIRMED")
	m.Confirm("CONFIRMED", position)
	var want []string
	for issuer := uint64(0x100); issuer < 0x180; issuer++ {
		receiveUpTo(t, m, issuer, 1)
		want = append(want, fmt.Sprintf("%x:1", issuer))
	}
	list, _ := m.Unconfirmed("OTHER")
	if got := slices.Sorted(strings.SplitSeq(list, " ")); !slices.Equal(got, want) {
		t.Errorf("128 issuers: got %q", list)
	}
	receiveUpTo(t, m, 0x180, 1)
	for _, instance := range []string{"OTHER", "CONFIRMED"} {
		if list, _ := m.Unconfirmed(instance); list != "many" {
			t.Errorf("129 issuers, for %s: got %q", instance, list)
		}
	}
}

func TestSeenIsReadAsReleased(t *testing.T) {
	t.Parallel()
	m := startAlone(t)
	receiveUpTo(t, m, seenIssuer, 26)
	receiveUpTo(t, m, 0x10, 1)
	for list, want := range map[string]bool{
		"":                         true,
		"6b2f00a1deadbeef:26":      true,
		"6b2f00a1deadbeef:25":      true,
		"6b2f00a1deadbeef:27":      false,
		"6b2f00a1deadbeef:1a":      false, // the number is decimal
		"10:1":                     true,
		"16:1":                     false, // the issuer is hexadecimal
		"10:1 6b2f00a1deadbeef:26": true,
		"10:1 6b2f00a1deadbeef:27": false,
		"@PARENT2RUN7":             true,
		"@PARENT2RUN7 10:1":        true,
		"@PARENT2RUN7 10:2":        false,
		"@OTHER":                   false,
		"@OTHER 10:1":              false,
		"many":                     false,
	} {
		if got := m.CatchUp(t.Context(), "a stranger", list); got != want {
			t.Errorf("%q: caught up is %t, want %t", list, got, want)
		}
	}
}

func TestSeenManyIsMetByComparingJournals(t *testing.T) {
	t.Parallel()
	members := startMembers(t, 2)
	parent, child := members[0], members[1]
	receiveUpTo(t, child, seenIssuer, 3)
	Eventually(t, "the parent catches up", func() bool { return parent.CatchUp(t.Context(), child.name, "many") })
	if list, _ := parent.Unconfirmed("OTHER"); list != "6b2f00a1deadbeef:3" {
		t.Errorf("the parent then has %q", list)
	}
}
