package watch

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"tiercache/tier/header"
	"tiercache/tier/message"
	"tiercache/tier/ttl"
	"tiercache/tier/units"
	"tiercache/tier/vhost"
)

// Event is one request on one node, with the access log's names. Credentials are masked.
type Event struct {
	Time     time.Time `json:"time"`
	Node     string    `json:"node"`
	ID       string    `json:"id"`
	Client   string    `json:"client"`
	Vhost    string    `json:"vhost"`
	Host     string    `json:"host"`
	Method   string    `json:"method"`
	URL      string    `json:"url"`
	Proto    string    `json:"proto"`
	Status   int       `json:"status"`
	Bytes    int64     `json:"bytes"`
	Millis   float64   `json:"ms"`
	Result   string    `json:"result"`
	Detail   string    `json:"detail,omitempty"`
	Upstream string    `json:"upstream,omitempty"`
	Peer     bool      `json:"peer,omitempty"`
	Aborted  bool      `json:"aborted,omitempty"`

	Steps          []Step   `json:"steps,omitempty"`
	RequestFields  []string `json:"request_fields,omitempty"`
	ResponseFields []string `json:"response_fields,omitempty"`

	size int64 // roughly
}

// Step is what one step of the request's path decided.
type Step struct {
	Step     string `json:"step"`
	Decision string `json:"decision"`
}

func describe(r *Request, verbose bool) *Event {
	e := &Event{
		Time: r.Arrived, Node: r.Node.Name, ID: strings.Clone(r.ID()), Client: "unknown", Host: strings.Clone(r.Host),
		Method: strings.Clone(r.Method), URL: strings.Clone(MaskURL(r.Target)), Proto: r.Proto,
		Status: r.Status, Bytes: r.Bytes, Millis: float64(r.Micros) / 1000,
		Result: r.Outcome.Result.String(), Detail: r.Outcome.Explanation(), Upstream: r.Outcome.Forward.Upstream, Peer: r.FromPeer, Aborted: r.Aborted,
		size: int64(len(r.Target)),
	}
	if client := r.Client.Client; client.IsValid() {
		e.Client = client.WithZone("").String()
	}
	if r.Vhost != nil {
		e.Vhost = r.Vhost.Name
	}
	if verbose {
		e.Steps = stepsOf(r)
		e.RequestFields, e.ResponseFields = e.lines(r.Header, r.Vhost), e.lines(header.FromBlock(string(r.Head)), r.Vhost)
	}
	return e
}

func (e *Event) lines(fields header.List, v *vhost.Vhost) (lines []string) {
	for _, f := range fields {
		lines = append(lines, maskField(f, v))
		e.size += int64(len(f.Name) + len(f.Value) + len(": ") + 16)
	}
	return lines
}

// stepsOf reads the decisions off the outcome, so that a request notes nothing for the sake of a listener.
func stepsOf(r *Request) (steps []Step) {
	add := func(step, format, subject string) { steps = append(steps, Step{step, fmt.Sprintf(format, subject)}) }
	o, forward := r.Outcome, r.Outcome.Forward
	if r.Vhost != nil {
		add("route", "vhost %s", r.Vhost.Name)
	}
	if r.Key.Group != "" {
		add("admit", "%s", "allowed")
		add("key", "%s", MaskURL(r.Key.Group))
		add("look up", "%s", lookUpOf(r))
	}
	switch {
	case forward.Why == "":
	case forward.Status == 0:
		add("fetch", "no response from upstream: %s", cmp.Or(o.Explanation(), "unknown"))
	case o.Collapsed:
		add("fetch", "%s", fmt.Sprintf("shared another request's: %d from %s", forward.Status, forward.Upstream))
	default:
		add("fetch", "%s", fmt.Sprintf("%d from %s", forward.Status, forward.Upstream))
	}
	switch reason := r.NotStored(); {
	case r.Response.Local:
		add("reply", "the cache's own: %s", o.Explanation())
	case reason != ttl.Storable:
		add("store", "not stored: %s", reason.String()+". "+reason.Cause())
	case o.Stored:
		add("store", "stored for %s", units.FormatDuration(r.Response.Freshness.TTL))
	case forward.Why != "" && !o.Collapsed:
		add("store", "not written: %s", cmp.Or(o.Explanation(), "it was overtaken"))
	}
	add("deliver", "%s", fmt.Sprintf("%d %s, %d bytes", r.Status, http.StatusText(r.Status), r.Bytes))
	return steps
}

func lookUpOf(r *Request) string {
	switch why := r.Outcome.Forward.Why; why {
	case "":
	case message.ForwardBypass:
		return "none: the request bypasses the cache"
	case message.ForwardMethod:
		return "none: the method is not cached"
	case message.ForwardURIMiss:
		return "no entry"
	case message.ForwardVaryMiss:
		return "no entry for this variant"
	case message.ForwardStale:
		return "the entry has expired or been purged"
	case message.ForwardRequest:
		return "the entry is fresh, but not for this request"
	default:
		return "the entry lacks some bytes"
	}
	left := time.Duration(r.Response.Freshness.Expires-r.Response.At) * time.Millisecond
	switch {
	case r.Response.Local:
		return "nothing to serve"
	case left <= 0 || r.Response.Invalidated():
		return "a stale entry is served: " + cmp.Or(r.Outcome.Explanation(), "while it is refreshed")
	}
	return "the entry is fresh for " + units.FormatDuration(left.Round(time.Second))
}
