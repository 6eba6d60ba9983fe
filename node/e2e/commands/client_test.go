package commands

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"tiercache/admin/client"
	"tiercache/node/e2e/rig"
)

func clientCommands(t *testing.T) [][]string {
	return [][]string{{"status"}, {"warm", writeFile(t, "shop.test/a")}, {"info", "shop.test/a"}, {"purge", "shop.test/a"}}
}

func TestTokenComesFromTheFlagOrTheEnvironmentAndIsNeverPrinted(t *testing.T) {
	t.Parallel()
	const token = "open-sesame"
	origin := rig.StartOrigin(t, echo)
	n := rig.Start(t, rig.Options{Config: rig.Site(origin.Addr), Env: []string{"TIERCACHE_ADMIN_TOKEN=" + token}, Token: token, Inside: true})
	for _, args := range clientCommands(t) {
		try := func(inEnvironment string, flags ...string) ended {
			cmd := command(t, append(args, flags...)...)
			cmd.Env = append(cmd.Env, "TIERCACHE_ADMIN_LISTEN="+n.AdminAddr, "TIERCACHE_ADMIN_TOKEN="+inEnvironment)
			e := start(t, cmd)()
			if strings.Contains(e.stdout+e.stderr, "sesame") {
				t.Errorf("%v printed the token: %s%s", args, e.stdout, e.stderr)
			}
			return e
		}
		try("").expect(1, `token is missing or wrong`)
		try(token).expect(0)
		try("closed-sesame", "--token", token).expect(0)
		try(token, "--help").expect(0, `^Examples:\n  tiercache `+args[0], `^Exit status`)
	}
}

func TestWrongAdminAddressIsNeverASuccess(t *testing.T) {
	t.Parallel()
	elsewhere := rig.StartOrigin(t, echo)
	for _, handler := range []http.HandlerFunc{
		func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "{}") },
		func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) },
		func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "http://"+elsewhere.Addr+"/a", http.StatusTemporaryRedirect)
		},
	} {
		server := rig.StartOrigin(t, handler)
		for _, args := range clientCommands(t) {
			run(t, append(args, "--admin", server.Addr)...).expect(1, `does not answer as an admin port does`)
		}
	}
	if elsewhere.Total() != 0 {
		t.Error("a redirect was followed")
	}
	address := unusedAddress(t)
	e := run(t, "status", "--json", "--admin", "http://"+address+"/").expect(1, `^tiercache: no answer from the admin port at `+address+`: .*refused$`)
	if reply := decode[client.Outcome](e); reply.Status != "Fail" || reply.Reason == "" {
		t.Errorf("%+v", reply)
	}
	run(t, "status", "--admin", "ftp://"+address).expect(2, `expected an admin address`)
}

// Every command's output is checked for control characters. Here a server puts them in each field.
func TestServerTextCannotSteerTheTerminal(t *testing.T) {
	t.Parallel()
	const text = `"a\u001b[2J\u009b\u007f\u202e\r\n\tz"`
	replies := map[string]string{
		"/monitoring/overview":  `{"members": [{"name": X, "role": X, "state": X, "address": X, "version": X}]}`,
		"/monitoring/inspect":   `{"status": "OK", "result": {"Key": X, "Owner": X, "Nodes": [{"Name": X, "Reachable": true, "Variants": [{"ETag": X}]}]}}`,
		"/command/purge":        `{"status": "OK", "method": X, "result": {"Nodes": [{"Name": X, "Role": X, "Acked": true}]}}`,
		"/monitoring/listeners": `{"status": "Fail", "reason": X}`,
	}
	server := rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, strings.ReplaceAll(replies[r.URL.Path], "X", text))
	})
	for _, args := range clientCommands(t) {
		args = append(args, "--admin", server.Addr)
		if e := run(t, args...); !strings.Contains(e.stdout+e.stderr, `a\x1b[2J\u009b\x7f\u202e\r\n\tz`) {
			t.Errorf("%v: %s%s", args, e.stdout, e.stderr)
		}
		if e := run(t, append(args, "--json")...); !strings.Contains(e.stdout, strings.Trim(text, `"`)) {
			t.Errorf("%v --json: %s", args, e.stdout)
		}
	}
}

func TestUsageAndCompletion(t *testing.T) {
	t.Parallel()
	run(t, "prge").expect(2, `unknown command`, `^ +purge$`)
	run(t, "info").expect(2, `info needs a URL`, `tiercache info --help`)
	run(t, "info", "/a").expect(2, `with its host`)
	run(t, "warm", "a", "b").expect(2, `warm takes one argument`)
	run(t, "check", "c.yaml").expect(2, `got "c.yaml"; a file goes after -c`)
	run(t, "check").expect(2, `-c`)
	run(t, "version", "--\x1b[2J").expect(2, `unknown flag`)
	run(t, "__complete", "purge", "--mode", "").expect(0, `\Apurge\nexpire\nhard\n`)
	run(t, "__complete", "serve", "--role", "").expect(0, `\Achild\nparent\n`)
	run(t, "__complete", "wa").expect(0, `^warm\t`)
	for _, shell := range []string{"bash", "zsh", "fish"} {
		run(t, "completion", shell).expect(0, `# `+shell+` completion.* for tiercache`)
	}
}
