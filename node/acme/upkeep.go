package acme

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	protocol "github.com/mholt/acmez/v3/acme"
)

const (
	compareInterval = 10 * time.Second
	comparedMembers = 3

	firstAdvice    = 10 * time.Minute
	adviceInterval = 6 * time.Hour
)

// CatchUp fetches the certificates that the node lacks from the other members, so that it has them before it gets traffic.
func (m *Manager) CatchUp() {
	now := m.env.Now()
	m.mu.Lock()
	lacking := slices.ContainsFunc(m.settings.names, func(name string) bool {
		r := m.current(name)
		return r == nil || r.due(now)
	})
	m.mu.Unlock()
	if lacking {
		ctx, cancel := context.WithTimeout(m.ctx, peerTimeout)
		defer cancel()
		m.ask(ctx, m.others(), "")
	}
}

// keepCopies makes up for news that the node has missed, and for writes that have failed.
func (m *Manager) keepCopies() {
	for m.sleep(compareInterval) {
		if issuer := m.issuerInForce(); issuer != nil {
			others := m.others()
			rand.Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
			m.ask(issuer.ctx, others[:min(len(others), comparedMembers)], "")
			m.save()
			m.prune()
		}
	}
}

func (m *Manager) issuerInForce() *issuer {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.issuer
}

// keepAsking finds out whether the authority wants a certificate replaced early.
func (m *Manager) keepAsking() {
	next := m.env.Now().Add(firstAdvice)
	for m.env.TLSPort.IsValid() && m.sleep(time.Second) {
		if issuer := m.issuerInForce(); issuer != nil && m.env.Now().After(next) {
			next = m.env.Now().Add(adviceInterval)
			m.takeAdvice(issuer)
		}
	}
}

func (m *Manager) takeAdvice(issuer *issuer) {
	for _, r := range m.recordsThat(func(r *record) bool { return r.Directory == issuer.directory && m.settings.wanted[r.Name] }) {
		at, err := issuer.advice(r)
		if errors.Is(err, protocol.ErrUnsupported) || issuer.ctx.Err() != nil {
			return
		}
		if err != nil {
			m.env.Log.Debug().Err(err).Str("name", r.Name).Msg("the authority gives no advice on renewal")
			continue
		}
		m.mu.Lock()
		r.advised = at
		m.mu.Unlock()
	}
}
