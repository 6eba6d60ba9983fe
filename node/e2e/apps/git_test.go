//go:build apps

package apps

import (
	"bytes"
	"io"
	"net/http"
	"net/http/cgi"
	"testing"

	"tiercache/node/e2e/rig"
)

func newGitWorkspace(t *testing.T) workspace {
	w := newWorkspace(t, "GIT_CONFIG_NOSYSTEM=1", "GIT_TERMINAL_PROMPT=0")
	w.write(".gitconfig", "[user]\nname = Alice\nemail = alice@example.test\n[init]\ndefaultBranch = main\n[http]\nreceivepack = true\n")
	return w
}

// startGitServer serves an empty project.git, to which anyone may push.
func startGitServer(t *testing.T) (addr string) {
	t.Helper()
	server := newGitWorkspace(t)
	server.run("git", "init", "--bare", "project.git")
	backend := &cgi.Handler{
		Path: rig.Need(t, "git"), Args: []string{"http-backend"}, Dir: server.dir,
		Env: append(server.env, "GIT_PROJECT_ROOT="+server.dir, "GIT_HTTP_EXPORT_ALL=1"),
	}
	return rig.StartOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		// Package cgi refuses a chunked body, which is how git sends a large push.
		body, err := io.ReadAll(r.Body)
		if err != nil {
			http.Error(w, err.Error(), http.StatusBadRequest)
			return
		}
		r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(bytes.NewReader(body)), int64(len(body)), nil
		backend.ServeHTTP(w, r)
	}).Addr
}

func TestGit(t *testing.T) {
	onBothRoutes(t, "web", func(t *testing.T, via route) {
		remote := via.serve(t, startGitServer(t)).urlByIP() + "/project.git"
		w := newGitWorkspace(t)
		push := func(content string) {
			w.write("author/file", content)
			w.run("git", "-C", "author", "add", "file")
			w.run("git", "-C", "author", "commit", "-m", "Change the file")
			w.run("git", "-C", "author", "push", "origin", "main")
		}
		expectUpToDate := func(clone string) {
			t.Helper()
			got, want := w.run("git", "-C", clone, "rev-parse", "HEAD"), w.run("git", "-C", "author", "rev-parse", "HEAD")
			if got != want || w.read(clone+"/file") != w.read("author/file") {
				t.Fatalf("%s is at %.7s, and the author at %.7s", clone, got, want)
			}
		}

		w.run("git", "clone", remote, "author")
		push("first")
		push("second")
		w.run("git", "clone", remote, "reader")
		expectUpToDate("reader")

		push(rig.Text("larger than http.postBuffer", 2<<20))
		w.run("git", "-C", "reader", "pull", "--ff-only")
		expectUpToDate("reader")
		// Version 0 lists the branches in the answer to a GET.
		w.run("git", "-c", "protocol.version=0", "clone", remote, "older-client")
		push("fourth")
		w.run("git", "-c", "protocol.version=0", "-C", "older-client", "pull", "--ff-only")
		expectUpToDate("older-client")
	})
}
