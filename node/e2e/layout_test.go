package e2e

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

// layers is the table of docs/architecture.md, top to bottom. A package belongs to the
// longest entry that it begins with, and may import only its own layer and those below.
var layers = [][]string{
	{"bench", "node/e2e"}, {"cmd"}, {"node/demo"}, {"node"}, {"node/config"}, {"node/front", "node/acme", "node/logs", "node/memory", "node/descriptors", "node/systemd"},
	{"admin"}, {"tier"}, {"tier/fill", "tier/compress", "tier/watch"}, {"tier/cache", "tier/fetch"}, {"tier/message"}, {"tier/vhost", "tier/parent"},
	{"tier/peerproto"}, {"tier/object"}, {"tier/origin", "tier/purge"}, {"tier/upstream"},
	{"tier/key", "tier/ttl", "tier/rules", "tier/signing", "tier/ratelimit", "tier/coding"}, {"tier/header", "tier/dechunk", "tier/glob", "tier/text", "tier/units", "tier/wire"}, {"ring", "store"},
}

func layerOf(pkg string) (entry string, layer int) {
	for i, entries := range layers {
		for _, e := range entries {
			if strings.HasPrefix(pkg+"/", e+"/") && len(e) > len(entry) {
				entry, layer = e, i
			}
		}
	}
	return entry, layer
}

func TestImportsPointOneWay(t *testing.T) {
	t.Parallel()
	out, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{len .Doc}} {{join .Imports " "}}`, "tiercache/...").Output()
	if err != nil || len(out) == 0 {
		t.Fatal("go list:", err)
	}
	for line := range strings.Lines(string(out)) {
		fields := strings.Fields(line)
		pkg := strings.TrimPrefix(fields[0], "tiercache/")
		entry, layer := layerOf(pkg)
		if entry == "" || fields[1] == "0" {
			t.Errorf("%s needs a layer and a package comment", pkg)
		}
		pure := slices.Contains([]string{"ring", "tier/key", "tier/ttl", "tier/rules", "tier/object", "tier/peerproto", "tier/message"}, pkg)
		for _, imported := range fields[2:] {
			name, ours := strings.CutPrefix(imported, "tiercache/")
			other, otherLayer := layerOf(name)
			switch {
			case pure && imported == "os", pkg == "store" && imported == "net/http":
				t.Errorf("%s must not import %s", pkg, imported)
			case !ours, name == "ring/rendezvous": // a leaf that the ring and the store share
			case otherLayer < layer, layer == len(layers)-1 && other != entry:
				t.Errorf("%s imports %s, against the direction", pkg, name)
			}
		}
	}
}
