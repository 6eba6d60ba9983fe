package acme

import (
	"crypto/tls"
	"slices"
	"sync"
	"time"

	"github.com/mholt/acmez/v3"
	protocol "github.com/mholt/acmez/v3/acme"
)

const (
	maxChallenges = 256
	challengeLife = orderTimeout + time.Minute // for one whose node died before it could withdraw it
)

// challenge is what the authority will ask some node for.
type challenge struct {
	Type   string `json:"type"`
	Name   string `json:"name"`
	Token  string `json:"token"`
	Answer string `json:"answer"` // the key authorization

	own     bool // of this node's order
	expires time.Time
	proof   *tls.Certificate // for TLS-ALPN-01
}

// challenges are those that are open anywhere in the cluster, oldest first.
type challenges struct {
	mu   sync.Mutex
	open []challenge
}

func (cs *challenges) add(c challenge) error {
	if c.Type == protocol.ChallengeTypeTLSALPN01 {
		var err error
		c.proof, err = acmez.TLSALPN01ChallengeCert(protocol.Challenge{Identifier: protocol.Identifier{Type: "dns", Value: c.Name}, KeyAuthorization: c.Answer})
		if err != nil {
			return err
		}
	}
	now := time.Now()
	c.expires = now.Add(challengeLife)
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.open = slices.DeleteFunc(cs.open, func(old challenge) bool {
		return now.After(old.expires) || old.Token == c.Token && old.Type == c.Type
	})
	cs.open = append(cs.open[max(len(cs.open)+1-maxChallenges, 0):], c)
	return nil
}

func (cs *challenges) remove(c challenge) {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	cs.open = slices.DeleteFunc(cs.open, func(old challenge) bool { return old.Token == c.Token && old.Type == c.Type })
}

// latest gives the zero challenge if none matches.
func (cs *challenges) latest(match func(*challenge) bool) challenge {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	for i := len(cs.open) - 1; i >= 0; i-- {
		if c := &cs.open[i]; match(c) && time.Now().Before(c.expires) {
			return *c
		}
	}
	return challenge{}
}

func (cs *challenges) own() []challenge {
	cs.mu.Lock()
	defer cs.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(cs.open), func(c challenge) bool { return !c.own })
}

// HTTPAnswer is the body for an open HTTP-01 challenge, or "".
func (m *Manager) HTTPAnswer(token string) string {
	return m.challenges.latest(func(c *challenge) bool { return c.Type == protocol.ChallengeTypeHTTP01 && c.Token == token }).Answer
}

// ALPNAnswer is the certificate for an open TLS-ALPN-01 challenge, or nil.
func (m *Manager) ALPNAnswer(name string) *tls.Certificate {
	return m.challenges.latest(func(c *challenge) bool { return c.proof != nil && c.Name == name }).proof
}

// present returns when every member that responds can answer the challenge.
func (m *Manager) present(c challenge) error {
	c.own = true
	if err := m.challenges.add(c); err != nil {
		return err
	}
	if missed := m.share(news{Opened: []challenge{c}}); len(missed) > 0 {
		m.env.Log.Warn().Str("name", c.Name).Strs("members", missed).Msg("some members have not taken a challenge; the order fails if the authority reaches one")
	}
	return nil
}

func (m *Manager) withdraw(c challenge) {
	m.challenges.remove(c)
	m.share(news{Closed: []challenge{c}})
}
