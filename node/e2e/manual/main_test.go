package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"tiercache/node/e2e/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

const repository = "../../.."

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func read(t *testing.T, page string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(repository, page))
	must(t, err)
	return string(text)
}

func pages(t *testing.T) []string {
	t.Helper()
	all := []string{"README.md"}
	for _, pattern := range []string{"docs/*.md", "docs/*/*.md"} {
		paths, err := filepath.Glob(filepath.Join(repository, pattern))
		must(t, err)
		for _, path := range paths {
			all = append(all, strings.TrimPrefix(path, repository+"/"))
		}
	}
	return all
}

var fenced = regexp.MustCompile("(?ms)^```([\\w.]*)\n(.*?)^```$")

type block struct{ language, text string }

func blocksOf(page string) (blocks []block) {
	for _, match := range fenced.FindAllStringSubmatch(page, -1) {
		blocks = append(blocks, block{match[1], match[2]})
	}
	return blocks
}
