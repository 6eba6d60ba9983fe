package admin

import (
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/rs/zerolog"

	"tiercache/tier/purge"
	"tiercache/tier/watch"
)

// What one line of the log holds of a call.
const (
	maxLoggedNames = 20
	maxLoggedBytes = 300 // of each
)

// caller is who asked for an invalidation, and how.
type caller struct {
	client  netip.Addr
	method  string // as the reply names it
	dialect string
	id      string // of a request to a service port
	asked   string // its Host and target
}

func apiCaller(r *http.Request, method string) caller {
	remote, _ := netip.ParseAddrPort(r.RemoteAddr)
	return caller{client: remote.Addr().Unmap(), method: method, dialect: "api"}
}

func (c caller) MarshalZerologObject(line *zerolog.Event) {
	client := "unknown"
	if c.client.IsValid() {
		client = c.client.WithZone("").String()
	}
	line.Str("client", client).Str("method", c.method)
	for _, optional := range [...][2]string{{"via", c.dialect}, {"id", loggable(c.id)}, {"request", loggable(c.asked)}} {
		if optional[1] != "" {
			line.Str(optional[0], optional[1])
		}
	}
}

// loggable cuts a caller's text, masks its credentials, and spells out what JSON would let through to a terminal.
func loggable(text string) string {
	var out strings.Builder
	for _, c := range watch.MaskURL(text[:min(len(text), maxLoggedBytes)]) {
		if unicode.IsPrint(c) {
			out.WriteRune(c)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRune(c), "'"))
		}
	}
	return out.String()
}

// logCall is made once for each call, by the node that takes it.
func (s *Server) logCall(level zerolog.Level, who caller, call *purge.Call, outcome string) *zerolog.Event {
	line := s.env.Log.WithLevel(level).EmbedObject(who)
	if call.Command != 0 {
		line.Stringer("command", call.Command)
	}
	logNames(line, "urls", slices.Concat(call.Targets, call.Raw))
	logNames(line, "tags", call.Tags)
	if call.Vhost != "" {
		line.Str("vhost", loggable(call.Vhost))
	}
	return line.Str("outcome", outcome)
}

func logNames(line *zerolog.Event, key string, names []string) {
	if len(names) == 0 {
		return
	}
	shown := slices.Clone(names[:min(len(names), maxLoggedNames)])
	for i := range shown {
		shown[i] = loggable(shown[i])
	}
	line.Strs(key, shown)
	if more := len(names) - len(shown); more > 0 {
		line.Int("more_"+key, more)
	}
}

// logDone names the nodes that have not acknowledged.
func (s *Server) logDone(who caller, call *purge.Call, missing []string) *zerolog.Event {
	if len(missing) > 0 {
		return s.logCall(zerolog.WarnLevel, who, call, StatusPartial).Strs("not_acknowledged", missing)
	}
	return s.logCall(zerolog.InfoLevel, who, call, StatusOK)
}

// logStranger is rationed, since anyone can send such requests.
func (s *Server) logStranger(who caller, status int) {
	s.strangers.Warn().EmbedObject(who).Str("outcome", StatusFail).Int("status", status).Str("reason", "the caller may not purge").Msg(invalidationMessage)
}

const invalidationMessage = "invalidation"
