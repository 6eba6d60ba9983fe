//go:build apps

package apps

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"testing"

	"tiercache/node/e2e/rig"
)

var installingModules sync.Mutex

// nodeModules returns a directory with the packages of testdata/npm. It lies in the
// user's cache directory, and appears there by a rename, so it is whole or absent.
func nodeModules(t *testing.T) string {
	t.Helper()
	rig.Need(t, "node")
	installingModules.Lock()
	defer installingModules.Unlock()
	lock, err := os.ReadFile("testdata/npm/package-lock.json")
	must(t, err)
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	home := filepath.Join(cache, "tiercache", fmt.Sprintf("apps-%.8x", sha256.Sum256(lock)))
	modules := filepath.Join(home, "node_modules")
	if exists(modules) {
		return modules
	}
	must(t, os.MkdirAll(filepath.Dir(home), 0o755))
	dir, err := os.MkdirTemp(filepath.Dir(home), "installing-")
	must(t, err)
	defer os.RemoveAll(dir)
	staging := workspace{t, dir, os.Environ()} // npm needs the user's settings to find its registry
	staging.copyTestdata("npm")
	staging.run("npm", "ci", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier")
	err = os.Rename(dir, home)
	if !exists(modules) { // another run may have got there first
		t.Fatal(err)
	}
	return modules
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
