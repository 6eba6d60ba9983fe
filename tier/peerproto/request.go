// Package peerproto reads and writes the Tiercache- fields that nodes add to
// their requests and responses; docs/internals/protocol.md lists them. They are trusted
// only on the peer port, and dropped everywhere else.
//
// Readers skip what they do not know, so that releases can be mixed. The package
// does no I/O and changes only the values that it is given.
package peerproto

import (
	"cmp"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"tiercache/tier/header"
)

const (
	fieldPrefix      = "Tiercache-"
	fromField        = "Tiercache-From"
	vhostField       = "Tiercache-Vhost"
	clientField      = "Tiercache-Client"
	meaningField     = "Tiercache-Meaning"
	keyField         = "Tiercache-Key"
	credentialsField = "Tiercache-Credentials"
	screenedField    = "Tiercache-Screened"
	signedField      = "Tiercache-Signed"
	tokenField       = "Tiercache-Token"
	steeredField     = "Tiercache-Steered"
	modeField        = "Tiercache-Mode"
	noHostField      = "Tiercache-No-Host"

	// SeenField lists invalidations that the parent must have before it responds.
	SeenField = "Tiercache-Seen"
	// PurgesField carries the latest of them, so that the parent need not ask.
	PurgesField = "Tiercache-Purges"
)

// TokenSeparator is in no valid token.
const TokenSeparator = "\t"

// unknownClient is written as an address, since an older node takes any other text for the asking node's own.
var unknownClient = netip.IPv6Unspecified()

// Mode is what a node wants of its peer.
type Mode string

// The modes. One from a later release is treated as Ordinary is.
const (
	Ordinary   Mode = ""
	Bypass     Mode = "pass"
	StoredOnly Mode = "stored-only" // a warm-up: a fresh entry or nothing
	AsIs       Mode = "as-is"       // the method, conditions and Range are the client's own
	Refresh    Mode = "refresh"     // no client waits, so a stale entry is of no use
	Written    Mode = "written"     // a write to the target has passed through another parent; never sent to the first release
)

// Request is what a node says about a request that it sends to another.
type Request struct {
	From, Vhost string
	Client      netip.Addr // invalid when the client is unknown
	Protocol    string     // the client's: http or https
	Port        int
	Mode        Mode
	Spread      bool   // see SpreadField; set for each parent, so With leaves it out
	NoHost      bool   // the client sent none, so the request's Host only stands in for it
	Credentials bool   // it has a field that the sender takes for a credential
	Signed      bool   // the sender has checked its token
	Tokens      string // that it has taken out unchecked, with TokenSeparator between them
	Steered     string // the fields that its header rules set for some requests of a URL, with commas between them
	Meaning     string // as Meaning.String gives it; "" from the first release
	KeyURL      string // of the sender's key; "" stands for the target
	FetchURL    string // that it would ask the origin for, before url_rewrite; "" stands for KeyURL
	Screened    uint64 // message.Query.Screened of the sender
	Seen        string // set for each parent by whoever picks it, so With leaves it out
	Purges      string // likewise
}

// ReadRequest takes a peer's fields. The strings are those of fields.
func ReadRequest(fields header.List) Request {
	r := Request{
		From: fields.Get(fromField), Vhost: fields.Get(vhostField), Protocol: "http", NoHost: fields.Has(noHostField), Spread: fields.Has(SpreadField),
		Mode: Mode(fields.Get(modeField)), Credentials: fields.Has(credentialsField), Meaning: fields.Get(meaningField), Seen: fields.Get(SeenField),
	}
	r.KeyURL, r.FetchURL, _ = strings.Cut(fields.Get(keyField), " ")
	r.Purges, r.Signed = fields.Get(PurgesField), fields.Has(signedField)
	r.Tokens, r.Steered = fields.Get(tokenField), fields.Get(steeredField)
	addr, rest, _ := strings.Cut(fields.Get(clientField), " ")
	protocol, port, _ := strings.Cut(rest, " ")
	if client, _ := netip.ParseAddr(addr); client != unknownClient {
		r.Client = client
	}
	if protocol == "https" {
		r.Protocol = "https"
	}
	r.Port, _ = strconv.Atoi(port)
	if digest, sent := fields.Lookup(screenedField); sent {
		r.Screened, _ = strconv.ParseUint(digest, 16, 64)
	}
	return r
}

// IsBypass reports whether fields ask for the mode Bypass.
func IsBypass(fields header.List) bool { return Mode(fields.Get(modeField)) == Bypass }

// With returns a copy of fields that has the request's own added.
func (r *Request) With(fields header.List) header.List {
	fields = append(make(header.List, 0, len(fields)+6), fields...)
	fields.Add(fromField, r.From)
	fields.Add(vhostField, r.Vhost)
	fields.Add(clientField, cmp.Or(r.Client.WithZone(""), unknownClient).String()+" "+r.Protocol+" "+strconv.Itoa(r.Port))
	if r.Credentials {
		fields.Add(credentialsField, "1")
	}
	if r.Signed {
		fields.Add(signedField, "1")
	}
	if r.Tokens != "" {
		fields.Add(tokenField, r.Tokens)
	}
	if r.Steered != "" {
		fields.Add(steeredField, r.Steered)
	}
	if r.Meaning != "" {
		fields.Add(meaningField, r.Meaning)
	}
	if r.FetchURL != "" {
		fields.Add(keyField, r.KeyURL+" "+r.FetchURL)
	} else if r.KeyURL != "" {
		fields.Add(keyField, r.KeyURL)
	}
	if r.NoHost {
		fields.Add(noHostField, "1")
	}
	if r.Screened != 0 {
		fields.Add(screenedField, strconv.FormatUint(r.Screened, 16))
	}
	if r.Mode != Ordinary {
		fields.Add(modeField, string(r.Mode))
	}
	return fields
}

// DropFields removes every Tiercache- field, in place.
func DropFields(fields *header.List) {
	*fields = slices.DeleteFunc(*fields, IsOurs)
}

// IsOurs reports whether a field is one of those between nodes.
func IsOurs(f header.Field) bool { return f.HasPrefix(fieldPrefix) }
