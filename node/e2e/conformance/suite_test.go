package conformance

import (
	"bufio"
	"bytes"
	"context"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"tiercache/node/e2e/rig"
)

const (
	suiteName    = "http-cache-tests"
	suiteVersion = "0.4.5"

	listensEverywhere = "server.listen(port)"
	listensOnLoopback = "server.listen(port, '127.0.0.1')"

	commandLimit = 4 * time.Minute
)

// suite is an installed copy of the package.
type suite struct{ node, dir string }

// installSuite keeps the package in the user's cache directory. It appears there
// by a rename, after its origin has been patched, so no unpatched copy is ever run.
func installSuite(t *testing.T) suite {
	t.Helper()
	cache, err := os.UserCacheDir()
	if err != nil {
		cache = t.TempDir()
	}
	home := filepath.Join(cache, "tiercache", suiteName+"-"+suiteVersion)
	s := suite{node: rig.Need(t, "node"), dir: filepath.Join(home, "node_modules", suiteName)}
	if s.patched() {
		return s
	}
	npm := rig.Need(t, "npm")
	must(t, os.MkdirAll(filepath.Dir(home), 0o755))
	staging, err := os.MkdirTemp(filepath.Dir(home), "installing-")
	must(t, err)
	defer os.RemoveAll(staging)
	output(t, staging, nil, npm, "install", "--prefix", staging, "--ignore-scripts", "--no-audit", "--no-fund", suiteName+"@"+suiteVersion)

	server := suite{dir: filepath.Join(staging, "node_modules", suiteName)}.serverFile()
	source, err := os.ReadFile(server)
	must(t, err)
	must(t, os.WriteFile(server, bytes.ReplaceAll(source, []byte(listensEverywhere), []byte(listensOnLoopback)), 0o600))
	// Another run may have got there first.
	if err := os.Rename(staging, home); !s.patched() {
		t.Fatalf("%s holds no suite whose origin binds loopback; remove it (rename: %v)", home, err)
	}
	return s
}

func (s suite) serverFile() string { return filepath.Join(s.dir, "server", "server.mjs") }

func (s suite) patched() bool {
	source, _ := os.ReadFile(s.serverFile())
	return bytes.Count(source, []byte(".listen(")) == 1 && bytes.Contains(source, []byte(listensOnLoopback))
}

// startOrigin runs the suite's origin until the test ends, and returns its address.
func (s suite) startOrigin(t *testing.T) string {
	t.Helper()
	server := exec.Command(s.node, s.serverFile())
	server.Dir = t.TempDir()
	server.Env = []string{"npm_config_protocol=http", "npm_config_port=0", "npm_config_pidfile=server.pid"}
	server.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, err := server.StdoutPipe()
	must(t, err)
	must(t, server.Start())
	kill := func() { _ = server.Process.Kill() }
	t.Cleanup(func() { kill(); _ = server.Wait() })
	defer time.AfterFunc(rig.Timeout, kill).Stop()

	line, err := bufio.NewReader(out).ReadString('\n')
	address := strings.TrimSuffix(strings.TrimPrefix(line, "Listening on http://"), "/\n")
	if !strings.HasPrefix(address, "127.0.0.1:") {
		t.Fatalf("the suite's origin said %q: %v", line, err)
	}
	go func() { _, _ = io.Copy(io.Discard, out) }()
	return address
}

// The Surrogate-Control group is no part of the suite's index, so it is scored apart.
const printCatalogue = `
import groups from './tests/index.mjs'
import surrogate from './tests/surrogate-control.mjs'
const extras = surrogate.tests.map(test => ({ ...test, kind: test.kind === 'check' ? 'check' : 'surrogate' }))
const tests = [...groups.flatMap(group => group.tests), ...extras]
console.log(JSON.stringify(tests.map(({ id, kind, depends_on, browser_only }) => ({ id, kind, depends_on, browser_only }))))`

func (s suite) catalogue(t *testing.T) []check {
	t.Helper()
	var checks []check
	must(t, json.Unmarshal(output(t, s.dir, nil, s.node, "--input-type=module", "-e", printCatalogue), &checks))
	return checks
}

// run sends the whole suite to a cache. It gives each test's complaint, "" for a pass.
func (s suite) run(t *testing.T, address string) map[string]string {
	t.Helper()
	env := []string{"npm_config_base=http://" + address, "npm_config_id=", "npm_package_config_id="}
	var results map[string]json.RawMessage
	must(t, json.Unmarshal(output(t, s.dir, env, s.node, "--no-warnings", "cli.mjs"), &results))
	complaints := map[string]string{}
	for id, result := range results {
		if complaints[id] = ""; string(result) != "true" {
			var kindAndMessage []string
			must(t, json.Unmarshal(result, &kindAndMessage))
			complaints[id] = strings.Join(kindAndMessage, ": ")
		}
	}
	return complaints
}

func output(t *testing.T, dir string, env []string, program string, args ...string) []byte {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), commandLimit)
	defer cancel()
	var complaints bytes.Buffer
	command := exec.CommandContext(ctx, program, args...)
	command.Dir, command.Env, command.Stderr = dir, append(os.Environ(), env...), &complaints
	command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	out, err := command.Output()
	if err != nil || len(out) == 0 {
		t.Fatalf("%s %s: %v\n%s", program, args[0], err, &complaints)
	}
	return out
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
