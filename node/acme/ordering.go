package acme

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

const (
	checkInterval = 250 * time.Millisecond
	ordersPerTurn = 8

	// A node that has just started waits for the members that may have what it lacks, or that the authority may reach.
	settleAmongOthers = time.Second
	settleAlone       = 5 * time.Second
	settleUnjoined    = 20 * time.Second

	// patience is how long a live member that does not respond holds an order up. It may be ordering itself.
	patience = 10 * time.Second
)

// keepOrdering orders whatever is due, for as long as the node runs.
func (m *Manager) keepOrdering() {
	if !m.env.TLSPort.IsValid() {
		return
	}
	began := time.Now()
	var silentSince time.Time
	for m.sleep(checkInterval) {
		if len(m.due()) == 0 || time.Since(began) < m.settling() {
			silentSince = time.Time{}
			continue
		}
		// A name is due on all nodes at once, and each claim goes to them all.
		if !m.sleep(rand.N(m.spread() + 1)) {
			return
		}
		if len(m.due()) == 0 || !m.changeTurn((*turn).claim) {
			continue
		}
		silent := m.ask(m.ctx, m.others(), m.env.Name)
		if len(silent) == 0 {
			silentSince = time.Time{}
		} else if silentSince.IsZero() {
			silentSince = time.Now()
		}
		if (len(silent) == 0 || time.Since(silentSince) > patience) && m.changeTurn((*turn).take) {
			m.orderDue()
		}
		m.mu.Lock()
		m.turn.lose()
		m.mu.Unlock()
	}
}

func (m *Manager) changeTurn(change func(*turn) bool) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return change(&m.turn)
}

// sleep reports whether the node still runs.
func (m *Manager) sleep(d time.Duration) bool {
	select {
	case <-time.After(d):
	case <-m.ctx.Done():
	}
	return m.ctx.Err() == nil
}

func (m *Manager) settling() time.Duration {
	switch {
	case m.env.Cluster == nil:
		return 0
	case !m.env.Cluster.Joined():
		return settleUnjoined
	case len(m.others()) == 0:
		return settleAlone
	}
	return settleAmongOthers
}

func (m *Manager) spread() time.Duration {
	return time.Duration(len(m.others())) * 100 * time.Millisecond
}

// due lists the names to order now. Those that have failed least come first, so that hopeless ones starve none.
func (m *Manager) due() (names []string) {
	now, spread := m.env.Now(), m.spread()
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range m.settings.names {
		if r := m.current(name); r != nil && !r.due(now) {
			continue
		}
		f, longer := m.failures[name], time.Duration(0)
		if f.By == m.env.Name && spread > 0 {
			longer = handOver + spread
		}
		if !f.holdsBack(now, longer) || m.excused[name] == f.Count {
			names = append(names, name)
		}
	}
	slices.SortStableFunc(names, func(a, b string) int { return m.failures[a].Count - m.failures[b].Count })
	return names
}

// orderDue needs the turn. What the members answered to the claim may have left nothing to do.
func (m *Manager) orderDue() {
	m.mu.Lock()
	issuer, account := m.issuer, m.current(m.settings.accountName())
	m.mu.Unlock()
	names := m.due()
	if issuer == nil || issuer.ctx.Err() != nil {
		return
	}
	issuer.storage.use(account)
	var orders sync.WaitGroup
	for _, name := range names[:min(len(names), ordersPerTurn)] {
		orders.Go(func() { m.order(issuer, name) })
	}
	orders.Wait()
}

func (m *Manager) order(issuer *issuer, name string) {
	m.env.Log.Info().Str("name", name).Str("directory", issuer.directory).Msg("ordering a certificate")
	r, err := issuer.order(name)
	switch {
	case err == nil:
		m.keep(r)
		m.env.Log.Info().Str("name", name).Time("expires", r.pair.Leaf.NotAfter).Msg("got a certificate")
	case issuer.ctx.Err() == nil:
		m.fail(name, err)
	}
}
