package commands

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestImportWithAnUnreadableAccessLineCannotBeServed(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS("../../config/ston/testdata/site")); err != nil {
		t.Fatal(err)
	}
	run(t, "import-ston", dir).expect(0, `^vhosts:`, `left out`)

	if err := os.WriteFile(filepath.Join(dir, "svc/news.example/acl.txt"), []byte("/desk/*, deny\n$IP[KP], deny\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	yaml := run(t, "import-ston", dir).expect(1, `^svc/news.example/acl.txt:2: .*"KP"\n\z`).stdout
	run(t, "check", "-c", writeFile(t, yaml)).expect(1, `access.rules.*"KP"`)
	run(t, "check", "-c", writeFile(t, strings.ReplaceAll(yaml, "KP", "203.0.113.0/24"))).expect(0)
}
