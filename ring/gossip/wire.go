package gossip

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/zeebo/xxh3"

	"tiercache/ring"
)

// Protocol is the version of what nodes say to each other. Two nodes work
// together when their ranges of versions overlap. Messages are JSON, so a new
// field needs no new version. From version 2 a parent can be told of a write.
const (
	Protocol       = 2
	oldestProtocol = 1
)

// These keep a nodeMeta under memberlist's 512 bytes, beyond which it panics.
const (
	maxName     = 128
	maxLabel    = 64 // a fingerprint
	maxVersion  = 32
	maxRole     = 16
	maxReplaces = 3
)

// nodeMeta is what a process says about itself: memberlist's node metadata.
type nodeMeta struct {
	Protocol int    `json:"p"`
	Oldest   int    `json:"o"`
	Revision uint32 `json:"n"` // metadata arrives by several routes; the highest counts
	Version  string `json:"v,omitempty"`
	Role     string `json:"r"`
	Settings string `json:"f,omitempty"`

	Peer netip.AddrPort `json:"a"`

	Weight  float64 `json:"w"`
	Standby bool    `json:"b,omitempty"`
	Phase   phase   `json:"h,omitempty"`

	// A standby's last claim. Its weight is 0 once the slot is given back.
	Slot       string  `json:"s,omitempty"`
	SlotWeight float64 `json:"t,omitempty"`
	Claims     uint16  `json:"c,omitempty"`

	// Replaces lists earlier instances of the same name that it found dead.
	Replaces []string `json:"x,omitempty"`
}

type phase uint8

const (
	starting phase = iota
	serving
	draining
)

func (c nodeMeta) claim() ring.Slot {
	if c.SlotWeight == 0 {
		return ring.Slot{}
	}
	return ring.Slot{Name: c.Slot, Weight: c.SlotWeight}
}

func (c nodeMeta) compatible() bool { return c.Oldest <= Protocol && c.Protocol >= oldestProtocol }

// identity is one run of one node.
type identity struct {
	Name     string         `json:"name"`
	Instance string         `json:"instance"`
	Address  netip.AddrPort `json:"address"`
}

// nodeName is the process's name in memberlist. Since it is never used twice, a
// restart meets none of memberlist's rules on conflicts and incarnations.
func (id identity) nodeName() string { return id.Name + "#" + id.Instance }

func (id identity) valid() bool {
	return CheckName(id.Name) == nil && id.Instance != "" && plain(id.Instance, maxLabel) && id.Address.IsValid()
}

// profile is a process and its metadata.
type profile struct {
	identity
	Meta nodeMeta `json:"card"`
}

// datagram is a UDP message sent straight to one node. It may get lost: gossip and
// exchanges say the same more slowly.
type datagram struct {
	profile
	To      string  `json:"to,omitempty"`     // a name; a node with another ignores the datagram
	Digest  uint64  `json:"digest,omitempty"` // of the sender's members, to be compared
	Goodbye goodbye `json:"goodbye,omitempty"`
}

type goodbye uint8

const (
	staying  goodbye = iota
	leaving          // a member stops
	retracts         // a process withdraws from a name that another holds
)

// report is what two nodes exchange over TCP beside memberlist's own state.
// It holds ages and never times, so clocks need not agree.
type report struct {
	From     identity    `json:"from"`
	Age      nodeAge     `json:"seniority"`
	Live     []presence  `json:"live,omitempty"` // the sender too
	Departed []departure `json:"departed,omitempty"`
}

type presence struct {
	identity
	Serving time.Duration `json:"serving,omitempty"` // since it first did; 0 if it has not
}

type departure struct {
	profile
	Left   bool          `json:"left,omitempty"`
	Served bool          `json:"served,omitempty"`
	Age    time.Duration `json:"age"`
}

func encode[T nodeMeta | datagram | report](message T) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(message) // only a weight that is no number could fail, and Validate refuses it
	return bytes.TrimSpace(out.Bytes())
}

var errNoSender = errors.New("it names no valid sender")

func decodeProfile(nodeName string, address netip.AddrPort, meta []byte) (profile, error) {
	at := strings.LastIndexByte(nodeName, '#')
	p := profile{identity: identity{nodeName[:max(at, 0)], nodeName[at+1:], address}}
	if !p.valid() {
		return p, errNoSender
	}
	return p, json.Unmarshal(meta, &p.Meta)
}

func decodeDatagram(data []byte) (n datagram, err error) {
	err = json.Unmarshal(data, &n)
	if err == nil && !n.valid() {
		err = errNoSender
	}
	return n, err
}

func decodeReport(data []byte) (r report, err error) {
	err = json.Unmarshal(data, &r)
	if err == nil && !r.From.valid() {
		err = errNoSender
	}
	return r, err
}

// CheckName says why a name cannot be a member's.
func CheckName(name string) error {
	if name == "" || !plain(name, maxName) {
		return fmt.Errorf("the node name %q must be 1 to %d bytes of printable text without quotes or backslashes", name, maxName)
	}
	return nil
}

// plain reports whether s takes at most limit bytes in JSON, with nothing escaped.
func plain(s string, limit int) bool {
	return len(s) <= limit && utf8.ValidString(s) &&
		!strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) || r == '"' || r == '\\' })
}

// fingerprint returns settings, or a hash of it if it would not fit in the node metadata.
func fingerprint(settings string) string {
	if plain(settings, maxLabel) {
		return settings
	}
	return fmt.Sprintf("%x", xxh3.HashString128(settings).Bytes())
}

// shorten returns as much of the start of s as is plain.
func shorten(s string, limit int) string {
	s = s[:min(len(s), limit)]
	for !plain(s, limit) {
		s = s[:len(s)-1]
	}
	return s
}
