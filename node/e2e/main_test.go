package e2e

import (
	"testing"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }
