//go:build apps

package apps

import (
	"fmt"
	"net"
	"net/http"
	"testing"
)

func startExpress(t *testing.T) (addr string) {
	t.Helper()
	app := newWorkspace(t, "NODE_PATH="+nodeModules(t))
	app.copyTestdata("express")
	addr = freeAddress(t)
	ip, port, _ := net.SplitHostPort(addr)
	app.start("node", "server.cjs", ip, port).awaitListening("tcp", addr)
	return addr
}

func TestExpress(t *testing.T) {
	onBothRoutes(t, "web", func(t *testing.T, via route) {
		s := via.serve(t, startExpress(t))
		t.Run("each API key gets its own answer", func(t *testing.T) { useAPIKeys(t, s) })
		t.Run("each session gets its own pages", func(t *testing.T) { useSessions(t, s) })
		t.Run("a list shows what was put", func(t *testing.T) { editList(t, s) })
	})
}

func useAPIKeys(t *testing.T, s site) {
	client := newHTTPClient(t, s)
	for range 2 {
		expectReply(t, client.get("/api/me", "X-API-Key: key-of-alice"), http.StatusOK, `{"user":"alice"}`)
		expectReply(t, client.get("/api/me", "X-API-Key: key-of-bob"), http.StatusOK, `{"user":"bob"}`)
		expectReply(t, client.get("/api/me"), http.StatusUnauthorized, "Unauthorized")
	}
}

func useSessions(t *testing.T, s site) {
	signIn := func(name string) httpClient {
		user := newHTTPClient(t, s)
		expectReply(t, user.get("/"), http.StatusOK, "Hello, stranger")
		expectReply(t, user.get("/account"), http.StatusOK, "Please sign in")
		landing := user.send(http.MethodPost, "/login", "user="+name, "Content-Type: application/x-www-form-urlencoded")
		expectReply(t, landing, http.StatusOK, "Account of "+name)
		expectReply(t, user.get("/"), http.StatusOK, "Hello, "+name)
		return user
	}
	alice, bob := signIn("alice"), signIn("bob")
	expectReply(t, alice.get("/account"), http.StatusOK, "Account of alice")

	expectReply(t, alice.send(http.MethodPost, "/logout", ""), http.StatusOK, "Hello, stranger")
	expectReply(t, alice.get("/account"), http.StatusOK, "Please sign in")
	expectReply(t, bob.get("/account"), http.StatusOK, "Account of bob")
}

func editList(t *testing.T, s site) {
	client := newHTTPClient(t, s)
	list := client.get("/todos")
	expectReply(t, list, http.StatusOK, `["write"]`)
	for _, title := range []string{"test", "ship"} {
		put := client.send(http.MethodPut, "/todos/0", fmt.Sprintf(`{"title":%q}`, title), "Content-Type: application/json")
		expectReply(t, put, http.StatusNoContent, "")
		want := fmt.Sprintf("[%q]", title)
		expectReply(t, client.get("/todos", "If-None-Match: "+list.Header.Get("ETag")), http.StatusOK, want)
		list = client.get("/todos")
		expectReply(t, list, http.StatusOK, want)
	}
}
