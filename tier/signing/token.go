package signing

import (
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
	"time"

	"tiercache/store/bytesview"
)

// Grant is what a token allows.
type Grant struct {
	Expires time.Time
	IP      string   // "" for any client
	ACL     []string // patterns; without them, only Path
	Path    string
}

// Sign gives the token. A * in a pattern is any run of characters, and a ? any one.
func (k *Key) Sign(g Grant) (string, error) {
	fields, url := "exp="+strconv.FormatInt(g.Expires.Unix(), 10), g.Path
	if g.IP != "" {
		fields = "ip=" + g.IP + "~" + fields
	}
	if len(g.ACL) > 0 {
		if strings.ContainsAny(strings.Join(g.ACL, ""), "!~&#;, \"") {
			return "", errors.New(`a pattern cannot hold a space or any of !~&#;,"; write ? in its place`)
		}
		fields, url = fields+"~acl="+strings.Join(g.ACL, "!"), ""
	}
	sum := k.sum(fields, url)
	return fields + "~hmac=" + hex.EncodeToString(sum[:]), nil
}

// token is a parsed one, whose signature is yet to be checked.
type token struct {
	signed         string
	ip, acl        string
	hasACL         bool
	start, expires int64
	mac            [32]byte
}

var fieldOrder = [...]string{"ip", "st", "exp", "acl", "id", "data"}

// parse takes only the known fields, in their order. Or the signed text for the path /a~acl=/* would pass for a token with that acl.
func parse(text string) (t token, ok bool) {
	at := strings.LastIndex(text, "~hmac=")
	if at < 0 || len(text)-at != len("~hmac=")+2*len(t.mac) {
		return t, false
	}
	t.signed = text[:at]
	_, err := hex.Decode(t.mac[:], bytesview.Bytes(text[at+len("~hmac="):]))
	for rest, i := t.signed, 0; rest != "" && err == nil; i++ {
		if i == len(fieldOrder) {
			return t, false
		}
		value, found := cutName(rest, fieldOrder[i])
		if !found {
			continue
		}
		value, rest = cutValue(value)
		switch fieldOrder[i] {
		case "ip":
			t.ip = value
		case "st":
			t.start, err = strconv.ParseInt(value, 10, 64)
		case "exp":
			t.expires, err = strconv.ParseInt(value, 10, 64)
		case "acl":
			t.acl, t.hasACL = value, true
		}
	}
	return t, err == nil && t.expires > 0 && !strings.Contains(t.signed, "~url=")
}

func cutName(text, name string) (rest string, found bool) {
	rest, found = strings.CutPrefix(text, name)
	if !found {
		return "", false
	}
	return strings.CutPrefix(rest, "=")
}

// cutValue ends a value at a ~ that begins another field, so that /~user/* can be a pattern.
func cutValue(text string) (value, rest string) {
	for i := range len(text) {
		if text[i] != '~' {
			continue
		}
		for _, name := range fieldOrder {
			if _, begins := cutName(text[i+1:], name); begins {
				return text[:i], text[i+1:]
			}
		}
	}
	return text, ""
}
