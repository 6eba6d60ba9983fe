package acme

import (
	"crypto/x509"
	"fmt"
	"time"
)

// Status is how one name stands on this node.
type Status struct {
	Name     string
	Leaf     *x509.Certificate // nil while it has none
	Failures int               // orders in a row, on any node
	Problem  string            // for an operator; "" if all is well
}

// Statuses has an element for each name that certificates are ordered for.
func (m *Manager) Statuses() []Status {
	now := m.env.Now()
	m.mu.Lock()
	defer m.mu.Unlock()
	statuses, inUse := make([]Status, len(m.settings.names)), m.inUse()
	for i, name := range m.settings.names {
		r, f := inUse[name], m.failures[name]
		statuses[i] = Status{Name: name, Failures: f.Count}
		if r != nil {
			statuses[i].Leaf = r.pair.Leaf
		}
		// To a node that only keeps copies, having none is no trouble.
		if m.env.TLSPort.IsValid() || r != nil && r.saveError != nil {
			statuses[i].Problem = problemOf(name, r, f, now)
		}
	}
	return statuses
}

func problemOf(name string, r *record, f failure, now time.Time) string {
	switch {
	case r == nil && f.Count == 0:
		return fmt.Sprintf("no certificate for %s yet", name)
	case r == nil:
		return fmt.Sprintf("no certificate for %s: ordering fails on %s: %s", name, f.By, f.Reason)
	}
	expiry := "expires"
	expired := now.After(r.pair.Leaf.NotAfter)
	if expired {
		expiry = "expired"
	}
	subject := fmt.Sprintf("the certificate for %s %s %s", name, expiry, r.pair.Leaf.NotAfter.UTC().Format(time.RFC3339))
	switch {
	case f.Count > 0:
		return fmt.Sprintf("%s, and its renewal fails on %s: %s", subject, f.By, f.Reason)
	case expired:
		return subject
	case r.saveError != nil:
		return fmt.Sprintf("the certificate for %s cannot be stored: %v", name, r.saveError)
	}
	return ""
}
