package edge

import (
	"testing"

	"tiercache/node/e2e/rig"
)

// throughOneNodeAndTwoTiers runs a scenario against the node that faces the client, in each layout in turn.
func throughOneNodeAndTwoTiers(t *testing.T, config string, scenario func(*testing.T, *rig.Node, *securePort)) {
	t.Helper()
	t.Run("one node", func(t *testing.T) {
		secure := newSecurePort(t)
		scenario(t, rig.Start(t, rig.Options{Inside: true, Config: config + secure.settings()}), secure)
	})
	t.Run("two tiers", func(t *testing.T) {
		child, secure := startPair(t, config)
		scenario(t, child, secure)
	})
}
