package rig

import (
	"cmp"
	"fmt"
	"slices"
	"testing"

	"tiercache/admin"
	"tiercache/node/config"
)

// Secret is the secret of the rig's clusters, unless their options give another.
const Secret = "a secret for scenarios only"

// Cluster is nodes that share a configuration and join each other.
type Cluster struct {
	Parents, Children []*Node

	t       testing.TB
	options Options
}

// StartCluster runs parent-1... and child-1..., and waits until each sees all the others serving.
func StartCluster(t testing.TB, parents, children int, shared Options) *Cluster {
	t.Helper()
	shared.Secret = cmp.Or(shared.Secret, Secret)
	c := &Cluster{t: t, options: shared}
	for range parents {
		c.Prepare(config.Parent)
	}
	for range children {
		c.Prepare(config.Child)
	}
	for i, n := range c.Nodes() {
		if n.Launch(); i == 0 {
			n.AwaitReady() // so that the others' first try at joining succeeds
		}
	}
	c.AwaitAgreement()
	return c
}

// Nodes lists the parents and then the children.
func (c *Cluster) Nodes() []*Node { return slices.Concat(c.Parents, c.Children) }

// Prepare adds a node that joins those before it, without starting it. Env is added to its environment.
func (c *Cluster) Prepare(role string, env ...string) *Node {
	c.t.Helper()
	tier := &c.Parents
	if role == config.Child {
		tier = &c.Children
	}
	o := c.options
	o.Name, o.Role, o.Env = fmt.Sprintf("%s-%d", role, len(*tier)+1), role, slices.Concat(o.Env, env)
	for _, n := range c.Nodes() {
		o.Join = append(o.Join, n.Gossip)
	}
	*tier = append(*tier, New(c.t, o))
	return (*tier)[len(*tier)-1]
}

// Add starts one more node, and waits until all agree.
func (c *Cluster) Add(role string, env ...string) *Node {
	c.t.Helper()
	n := c.Prepare(role, env...)
	n.Launch()
	c.AwaitAgreement()
	return n
}

// AwaitAgreement waits until every running node is ready and sees just the running nodes serving.
func (c *Cluster) AwaitAgreement() {
	c.t.Helper()
	running := slices.DeleteFunc(c.Nodes(), func(n *Node) bool { return !n.Running() })
	for _, n := range running {
		n.AwaitReady()
	}
	for _, n := range running {
		Eventually(c.t, n.Name+" sees the running nodes", func() bool {
			serving := slices.DeleteFunc(n.Members(), func(m admin.Member) bool { return !m.Serving })
			return len(serving) == len(running) && !slices.ContainsFunc(running, func(other *Node) bool {
				return !slices.ContainsFunc(serving, func(m admin.Member) bool { return m.Name == other.Name })
			})
		})
	}
}
