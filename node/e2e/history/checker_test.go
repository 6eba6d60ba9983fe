package history

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"tiercache/tier/purge"
)

// change is the versions that the origins had before a call was made, by the addresses that it names.
type change map[address]int64

// promise is the oldest version that a node may still give for an address, under any settings, and the call that said so.
type promise struct {
	version int64
	call    string
	reloads int // that the node had begun by then
}

type offence string

const (
	oldContent     offence = "old content"
	revivedContent offence = "old content after a change of settings"
	wrongSite      offence = "another site's body"
	wrongKey       offence = "another key's body"
	damagedBody    offence = "a damaged body"
	lostEntry      offence = "an entry lost to a join"
)

const clockFormat = "15:04:05.000"

type violation struct {
	offence offence
	node    string
	detail  string
	at      time.Time // set by record, for finding it in the logs
}

func (v violation) String() string {
	return fmt.Sprintf("%s %s at %s: %s", v.at.Format(clockFormat), v.offence, v.node, v.detail)
}

// ledger is what one node is held to.
type ledger struct {
	promised map[address]promise
	down     bool
	settings []*settings // all that it has been given, in order
	inForce  int         // the oldest of them that a new request may meet
}

// checker knows what each node has promised, and what its settings make of an address.
type checker struct {
	mu         sync.Mutex
	ledgers    map[string]*ledger // by node
	purged     change             // by any call that was answered
	violations []violation
}

func newChecker() *checker { return &checker{ledgers: map[string]*ledger{}, purged: change{}} }

func (c *checker) add(node string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledgers[node] = &ledger{promised: map[address]promise{}, settings: []*settings{usual}}
}

// setDown is called after a node's process has ended, and before the next begins.
func (c *checker) setDown(node string, down bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.ledgers[node].down = down
}

// reconfiguring is called before a node is given settings, and the function that it returns once it has no others.
func (c *checker) reconfiguring(node string, next *settings) (done func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	l := c.ledgers[node]
	l.settings = append(l.settings, next)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		l.inForce = len(l.settings) - 1
	}
}

// returned binds the nodes that acknowledged. It binds those that are down too, if all
// the others did: any node that they can catch up from then has the purge. It reports whether all are bound.
func (c *checker) returned(call string, changed change, report purge.Report) (bindsAll bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	anyAcked := slices.ContainsFunc(report.Nodes, func(n purge.NodeReport) bool { return n.Acked })
	bindsAll = anyAcked
	for name, l := range c.ledgers {
		bindsAll = bindsAll && (l.down || acknowledged(report, name))
	}
	for name, l := range c.ledgers {
		if bindsAll || acknowledged(report, name) {
			l.bind(call, changed)
		}
	}
	if anyAcked {
		for a, version := range changed {
			c.purged[a] = max(c.purged[a], version)
		}
	}
	return bindsAll
}

func acknowledged(report purge.Report, name string) bool {
	return slices.ContainsFunc(report.Nodes, func(n purge.NodeReport) bool { return n.Name == name && n.Acked })
}

func (l *ledger) bind(call string, changed change) {
	for a, version := range changed {
		if version > l.promised[a].version {
			l.promised[a] = promise{version, call, len(l.settings) - 1}
		}
	}
}

// before is called before a request is sent, and the function that it returns with the response's body.
// The request may have met any settings that the node had between the two.
func (c *checker) before(node string, a address) (after func(body, how string)) {
	c.mu.Lock()
	l := c.ledgers[node]
	p, inForce := l.promised[a], l.inForce
	c.mu.Unlock()
	return func(body, how string) {
		c.mu.Lock()
		met := l.settings[inForce:]
		c.mu.Unlock()
		got, version, whole := identify(a.object, body)
		flag := func(o offence, detail string) {
			c.record(violation{offence: o, node: node, detail: fmt.Sprintf("%s under %s: %s (%s)", a, met[len(met)-1].name, detail, how)})
		}
		old := func() string { return fmt.Sprintf("version %d after %s promised %d", version, p.call, p.version) }
		switch {
		case !whole:
			flag(damagedBody, fmt.Sprintf("%.60q", body))
		case !slices.ContainsFunc(met, func(s *settings) bool { return s.siteOf(a.host) == got.site }):
			flag(wrongSite, fmt.Sprint(got))
		case !slices.ContainsFunc(met, func(s *settings) bool { return s.resolve(a) == got }):
			flag(wrongKey, fmt.Sprint(got))
		case version < p.version && inForce > p.reloads:
			flag(revivedContent, old())
		case version < p.version:
			flag(oldContent, old())
		}
	}
}

func (c *checker) record(v violation) {
	c.mu.Lock()
	defer c.mu.Unlock()
	v.at = time.Now()
	c.violations = append(c.violations, v)
}

func (c *checker) found() []violation {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clip(c.violations)
}
