package tier

import (
	"net/http"
	"net/netip"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/vhost"
)

// Command is a request that is meant for the cache itself.
type Command struct {
	Method, Host string
	Target       string // less purge.url_prefix
	Header       header.List
	Client       netip.Addr
	ID           string
	Vhost        *vhost.Vhost // nil when none takes the Host
}

// Commander carries out invalidations that come to a service port.
type Commander interface {
	// Command gives a status and a JSON body.
	Command(*Command) (int, []byte)
	// MayRefresh reports whether a client's no-cache is taken for a purge.
	MayRefresh(client netip.Addr) bool
}

// SetCommander must come before the first request.
func (t *Tier) SetCommander(c Commander) { t.commander = c }

// isCommand leaves to the origin what a child has passed on, other than the first release's methods.
func isCommand(q *message.Query) bool {
	switch q.Method {
	case "PURGE", "EXPIRE", "HARDPURGE":
		return true
	case "BAN", "PURGEKEYS", "PURGETAGS":
		return !q.FromPeer && (q.Vhost == nil || !q.Vhost.Bypass.NamesMethod(q.Method))
	case http.MethodGet:
		return q.Vhost != nil && q.Vhost.Purge.URLPrefix != "" && !q.FromPeer && purgedByURL(q) != ""
	}
	return false
}

// purgedByURL is what follows purge.url_prefix in the target, or "".
func purgedByURL(q *message.Query) string {
	rest, found := strings.CutPrefix(q.Target, strings.TrimSuffix(q.Vhost.Purge.URLPrefix, "/"))
	if !found || !strings.HasPrefix(rest, "/") {
		return ""
	}
	return rest
}

func commandOf(q *message.Owned) *Command {
	return &Command{Method: q.Method, Host: q.Host, Target: q.Target, Header: q.Header, Client: q.Purger(), ID: q.ID(), Vhost: q.Vhost}
}

func (t *Tier) command(q *message.Owned) *message.Response {
	c := commandOf(q)
	if q.Method == http.MethodGet {
		c.Target = purgedByURL(q.Borrow())
	}
	status, body := t.commander.Command(c)
	result := vhost.ClientRefreshMiss
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		result = vhost.Denied
	}
	r := t.node.Reply(q.Began, result, status, "application/json", string(body))
	r.Detail = "command"
	return r
}

// refreshIfAsked purges the URL before it is served, as FOSHttpCache's refresh expects. A failure is logged, and the request goes on.
func (t *Tier) refreshIfAsked(q *message.Query) {
	if q.Method != http.MethodGet || t.commander == nil || !t.commander.MayRefresh(q.Purger()) || strings.Contains(q.Target, "*") {
		return
	}
	if q.Header.HasToken("Cache-Control", "no-cache") || q.Header.Has("X-Refresh") {
		t.commander.Command(commandOf(q.Own()))
	}
}
