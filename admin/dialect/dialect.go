// Package dialect reads the purge requests that content systems send to a cache's service port.
//
// Each is read as what its sender means. Where that cannot be said in tags and patterns, the
// order covers more, or the request is refused; it never covers less. The package does no I/O.
package dialect

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"tiercache/tier/header"
	"tiercache/tier/purge"
)

// Request is a request that is meant for the cache.
type Request struct {
	Method, Target string
	Header         header.List
	Host           HostKind
	TagFields      []string // purge.tag_headers; a request may name tags in any of them
	URLPrefix      string   // purge.url_prefix
}

// HostKind is what the request's Host stands for.
type HostKind uint8

// The kinds.
const (
	Site          HostKind = iota // a vhost's name or alias, or any name with a dot
	CacheOfSite                   // the cache itself, which has a default vhost
	CacheOfNoSite                 // the cache itself, and no vhost takes it
)

// Order is what a request asks for.
type Order struct {
	Dialect string
	Command purge.Command
	Paths   []string // URLs or patterns, without a host
	Tags    []string
	Hosts   Hosts
}

// everything is the pattern that takes a whole vhost.
var everything = []string{"/*"}

// dialect is one way of asking. The first that applies to a request reads it.
type dialect struct {
	name    string
	applies func(*Request) bool
	read    func(*Request, *Order) error
}

var dialects = []dialect{
	{"get", methodIs(http.MethodGet), readURL},
	{"magento", has(magentoField, "X-Pool"), readMagento},
	{"fos-ban", both(methodIs("BAN"), has("X-Host", "X-Url", "X-Content-Type")), readFOSBan},
	{"symfony", has("Clear-Cache"), readEverything},
	{"xkey", has(xkeyFields...), readKeys},
	{"api-platform", has("ApiPlatform-Ban-Regex"), readTags},
	{"surrogate-key", has("Surrogate-Key"), readTags},
	{"symfony", both(methodIs("PURGETAGS"), has("X-Cache-Tags")), readTags},
	{"proxy-cache-purge", has("X-Cache-Tags-Pattern"), readTags},
	{"tags", hasTagField, readTags},
	{"tags", methodIs("PURGEKEYS", "PURGETAGS"), refuseWithoutTags},
	{"purge-method", has("X-Purge-Method"), readByPurgeMethod},
	{"ban", methodIs("BAN"), readBan},
	{"url", func(*Request) bool { return true }, readPlain},
}

// Read gives the order, or the reason for a 400. The order names its dialect either way.
func Read(r *Request) (Order, error) {
	o := Order{Command: commandOf(r)}
	for _, d := range dialects {
		if d.applies(r) {
			o.Dialect = d.name
			err := d.read(r, &o)
			return o, err
		}
	}
	return o, errors.New("no dialect applies")
}

var softFields = []string{"X-Magento-Purge-Soft", "Fastly-Soft-Purge", "Soft-Purge"}

func commandOf(r *Request) purge.Command {
	switch r.Method {
	case "HARDPURGE":
		return purge.HardPurge
	case "EXPIRE":
		return purge.Expire
	}
	for _, name := range softFields {
		if value := r.Header.Get(name); value == "1" || strings.EqualFold(value, "true") {
			return purge.Expire
		}
	}
	return purge.Purge
}

func methodIs(methods ...string) func(*Request) bool {
	return func(r *Request) bool { return header.Field{Name: r.Method}.IsAny(methods) }
}

func has(names ...string) func(*Request) bool {
	return func(r *Request) bool { return len(valuesOf(r, names)) > 0 }
}

func both(one, other func(*Request) bool) func(*Request) bool {
	return func(r *Request) bool { return one(r) && other(r) }
}

func valuesOf(r *Request, names []string) (values []string) {
	for _, f := range r.Header {
		if f.IsAny(names) {
			values = append(values, f.Value)
		}
	}
	return values
}

func unreadable(what, text, why string) error {
	return fmt.Errorf("%s %.200q %s", what, text, why)
}
