package history

import (
	"fmt"
	"sync"
	"testing"

	"tiercache/tier/purge"
)

// change is the versions that the origin had before a call was made, by object.
type change map[int]int64

// promise is the oldest version of an object that a node may still give, and the call that said so.
type promise struct {
	version int64
	call    string
}

// checker knows what each node has promised.
type checker struct {
	mu         sync.Mutex
	promised   map[string]*[objects]promise // by node
	down       map[string]bool
	purged     change // by any call that was answered
	violations []string
}

func newChecker(nodes ...string) *checker {
	c := &checker{promised: map[string]*[objects]promise{}, down: map[string]bool{}, purged: change{}}
	for _, name := range nodes {
		c.promised[name] = new([objects]promise)
	}
	return c
}

// setDown is called after a node's process has ended, and before the next begins.
func (c *checker) setDown(node string, down bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.down[node] = down
}

// returned binds the nodes that acknowledged. It binds one that is down too, if
// all the others did: whichever it catches up from then has the purge.
func (c *checker) returned(call string, changed change, report purge.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	acked := map[string]bool{}
	for _, n := range report.Nodes {
		if n.Acked {
			acked[n.Name] = true
		}
	}
	for object, version := range changed {
		for name, promised := range c.promised {
			bound := acked[name] || c.down[name] && len(acked) == len(c.promised)-1
			if bound && version > promised[object].version {
				promised[object] = promise{version, call}
			}
		}
		if len(acked) > 0 {
			c.purged[object] = max(c.purged[object], version)
		}
	}
}

// before is called before a request is sent, and the function that it returns with the response's body.
func (c *checker) before(node string, object int) (after func(body, how string)) {
	c.mu.Lock()
	p := c.promised[node][object]
	c.mu.Unlock()
	return func(body, how string) {
		var violation string
		switch version, whole := versionOf(object, body); {
		case !whole:
			violation = fmt.Sprintf("%s %s: %.40q is no version of it (%s)", node, pathOf(object), body, how)
		case version < p.version:
			violation = fmt.Sprintf("%s %s: version %d after %s promised %d (%s)", node, pathOf(object), version, p.call, p.version, how)
		default:
			return
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.violations = append(c.violations, violation)
	}
}

func (c *checker) found() []string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.violations[:len(c.violations):len(c.violations)]
}

func TestCheckerHoldsNodesToTheirWord(t *testing.T) {
	c := newChecker("a", "b", "c")
	flagged := func(after func(body, how string), body string) bool {
		before := len(c.found())
		after(body, "")
		return len(c.found()) > before
	}
	early := c.before("a", 1)
	c.setDown("c", true)
	c.returned("first", change{1: 5}, purge.Report{Nodes: []purge.NodeReport{{Name: "a", Acked: true}, {Name: "b"}}})
	c.returned("second", change{2: 5}, purge.Report{Nodes: []purge.NodeReport{{Name: "a", Acked: true}, {Name: "b", Acked: true}}})
	for what, right := range map[string]bool{
		"a request from before the call":       !flagged(early, bodyOf(1, 4)),
		"old content after an acknowledgement": flagged(c.before("a", 1), bodyOf(1, 4)),
		"new content":                          !flagged(c.before("a", 1), bodyOf(1, 5)),
		"a node that did not acknowledge":      !flagged(c.before("b", 1), bodyOf(1, 4)),
		"a down node that may not find out":    !flagged(c.before("c", 1), bodyOf(1, 4)),
		"a down node that must find out":       flagged(c.before("c", 2), bodyOf(2, 4)),
		"another object's body":                flagged(c.before("a", 1), bodyOf(2, 9)),
		"a body cut short":                     flagged(c.before("a", 1), bodyOf(1, 5)[:50]),
	} {
		if !right {
			t.Errorf("misjudged: %s", what)
		}
	}
}
