package acme

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"testing"
	"time"

	protocol "github.com/mholt/acmez/v3/acme"
	"pgregory.net/rapid"
)

const day = 24 * time.Hour

func recordFor(issued time.Time, life time.Duration) *record {
	return &record{Obtained: issued.UnixMicro(), pair: &tls.Certificate{Leaf: &x509.Certificate{NotBefore: issued, NotAfter: issued.Add(life)}}}
}

func TestTheTurnHasOneHolderHoweverClaimsInterleave(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names := []string{"a", "b", "c"}
		turns := make([]turn, len(names))
		// Each node claims, asks the two others, and takes.
		for step, steps := make([]int, len(names)), rapid.Permutation([]int{0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2, 2}).Draw(t, "steps"); len(steps) > 0; steps = steps[1:] {
			switch i := steps[0]; step[i] {
			case 0:
				turns[i].granted = time.Time{} // deference is only a second guard
				turns[i].claim()
			case 1, 2:
				if other := (i + step[i]) % len(names); !turns[other].grant(names[i], names[other]) {
					turns[i].lose()
				}
			case 3:
				turns[i].take()
			}
			step[steps[0]]++
		}
		if holders := slices.DeleteFunc(turns, func(t turn) bool { return t.state != holding }); len(holders) != 1 {
			t.Fatalf("%d nodes hold the turn", len(holders))
		}
	})
}

func TestRenewalIsDueWithAThirdLeftAndNeverInALoop(t *testing.T) {
	issued := time.Now()
	r := recordFor(issued, 90*day)
	if r.due(issued.Add(59*day)) || !r.due(issued.Add(60*day)) {
		t.Error("not due at just 60 of 90 days")
	}
	ahead := issued.Add(400 * day)
	r.Obtained = ahead.UnixMicro()
	if r.due(ahead.Add(day)) {
		t.Error("a node whose clock is ahead orders again at once")
	}
	if !r.due(issued.Add(60 * day)) {
		t.Error("a node whose clock is ahead keeps the others from renewing")
	}
}

func TestPausesAfterFailures(t *testing.T) {
	refused := fmt.Errorf("solving: %w", protocol.Problem{Status: 403})
	unreachable := fmt.Errorf("registering: %w", &url.Error{Op: "Get", Err: errors.New("connection refused")})
	for _, c := range []struct {
		err   error
		count int
		held  *record
		want  time.Duration
	}{
		{refused, 1, nil, 10 * time.Second}, {refused, 3, nil, 10 * time.Minute}, {refused, 99, nil, time.Hour},
		{unreachable, 1, nil, 2 * time.Second}, {unreachable, 99, nil, 5 * time.Minute}, {protocol.Problem{Status: 503}, 2, nil, 4 * time.Second},
		{refused, 99, recordFor(time.Now(), time.Hour), 3 * time.Minute},
	} {
		if got := pauseAfter(c.err, c.count, c.held); got != c.want {
			t.Errorf("after failure %d, %v: %v, want %v", c.count, c.err, got, c.want)
		}
	}
}

func TestOnlyNamesThatTheAuthorityCanCertifyAreOrdered(t *testing.T) {
	options := DefaultOptions()
	options.AcceptTerms = true
	configured := []tls.Certificate{{Leaf: &x509.Certificate{DNSNames: []string{"*.own.example"}}}}
	hosts := []string{"a.example", "a.example", "*.a.example", "x.own.example", "*.own.example", "own.example", "default", "db.internal", "192.0.2.1", "[::1]", "a_b.example"}
	s, err := Prepare(options, hosts, configured)
	if err != nil || !slices.Equal(s.names, []string{"a.example", "own.example"}) || len(s.unfit) != 6 {
		t.Errorf("orders %v and passes over %v: %v", s.names, s.unfit, err)
	}
}
