package config

import (
	"encoding"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"tiercache/tier"
	"tiercache/tier/rules"
	"tiercache/tier/ttl"
	"tiercache/tier/units"
)

// shape is what a key holds.
type shape uint8

const (
	scalar      shape = iota
	list              // of scalars
	ruleList          // of rule lines
	ruleFile          // more lines for the rule list beside it
	section           // of keys
	sectionList       // of sections
)

// field is one key of the schema, which is drawn from the option structs' tags.
type field struct {
	name   string
	key    string // from the top, or for a vhost's settings from the vhost
	shape  shape
	typ    reflect.Type
	index  []int    // from the Config, vhost or list entry that holds it
	fields []*field // of a section, or of each entry of a sectionList
	lines  *field   // the ruleList that a ruleFile adds to
}

const (
	defaultsKey = "defaults"
	vhostsKey   = "vhosts"
	fileSuffix  = "_file"
)

// What the option structs' types do not say.
var (
	keywords = map[string][]string{
		"role":              {Parent, Child},
		"log.level":         {"trace", "debug", "info", "warn", "error"},
		"log.format":        {"auto", "json", "console"},
		"log.access_format": {"json", "combined"},
	}
	bareDurations = map[string]time.Duration{"store.freshness": units.Day}
	bareSizes     = map[string]int64{"origin.part_size": units.MiB}
	filesRead     = []string{"tls.certificates.cert", "tls.certificates.key", "cluster.secret_file", "origin.tls.ca_file"}
	secrets       = []string{"cluster.secret", "admin.token", "admin.snmp.community"}
	notInherited  = []string{"name", "aliases", "default"}

	lineParsers = map[string]func(string) (any, error){
		"key.query_string_exceptions": untyped(rules.ParsePattern),
		"ttl.custom":                  untyped(parseCustom),
		"headers.rules":               untyped(rules.ParseHeaderRule),
		"access.rules":                untyped(rules.ParseAccessRule),
		"bypass.rules":                untyped(rules.ParseBypassRule),
		"throttle.rules":              untyped(rules.ParseThrottleRule),
	}
)

func isSecret(f *field) bool { return slices.Contains(secrets, f.key) }

func untyped[T any](parse func(string) (T, error)) func(string) (any, error) {
	return func(line string) (any, error) { return parse(line) }
}

func parseCustom(line string) (custom ttl.Custom, err error) {
	custom.Pattern, custom.TTL, err = rules.ParseTTL(line)
	return custom, err
}

var (
	durationType    = reflect.TypeFor[time.Duration]()
	prefixType      = reflect.TypeFor[netip.Prefix]()
	unmarshalerType = reflect.TypeFor[encoding.TextUnmarshaler]()

	schema = newSchema()
)

func newSchema() *field {
	top := &field{shape: section, fields: fieldsOf(reflect.TypeFor[Config](), "", nil)}
	vhost := fieldsOf(reflect.TypeFor[tier.VhostOptions](), "", nil)
	top.child(vhostsKey).fields = vhost
	inherited := slices.DeleteFunc(slices.Clone(vhost), func(f *field) bool { return slices.Contains(notInherited, f.name) })
	// Before the vhosts, which come last, so that a misplaced key is sent here first.
	top.fields = slices.Insert(top.fields, len(top.fields)-1, &field{name: defaultsKey, key: defaultsKey, shape: section, fields: inherited})
	return top
}

func fieldsOf(t reflect.Type, key string, index []int) []*field {
	var fields []*field
	for i := range t.NumField() {
		member := t.Field(i)
		name, option, _ := strings.Cut(member.Tag.Get("mapstructure"), ",")
		f := &field{name: name, key: subKey(key, name), typ: member.Type, index: append(slices.Clone(index), i)}
		switch {
		case option == "squash":
			fields = append(fields, fieldsOf(f.typ, key, f.index)...)
			continue
		case name == "" || name == "-":
			continue
		case lineParsers[f.key] != nil:
			f.shape = ruleList
			file := &field{name: name + fileSuffix, key: f.key + fileSuffix, shape: ruleFile, typ: reflect.TypeFor[string](), lines: f}
			fields = append(fields, f, file)
			continue
		case isSection(f.typ):
			f.shape, f.fields = section, fieldsOf(f.typ, f.key, f.index)
		case f.typ.Kind() == reflect.Slice && isSection(f.typ.Elem()):
			f.shape, f.fields = sectionList, fieldsOf(f.typ.Elem(), f.key, nil)
		case f.typ.Kind() == reflect.Slice:
			f.shape = list
		}
		fields = append(fields, f)
	}
	return fields
}

func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && !reflect.PointerTo(t).Implements(unmarshalerType)
}

func (f *field) child(name string) *field {
	if i := slices.IndexFunc(f.fields, func(c *field) bool { return c.name == name }); i >= 0 {
		return f.fields[i]
	}
	return nil
}

// leaves lists the keys below f that hold a value, the defaults apart.
func (f *field) leaves() []*field {
	var leaves []*field
	for _, c := range f.fields {
		if c.shape != section {
			leaves = append(leaves, c)
		} else if c.key != defaultsKey {
			leaves = append(leaves, c.leaves()...)
		}
	}
	return leaves
}

// in finds f in the struct that holds it.
func (f *field) in(holder reflect.Value) reflect.Value { return holder.FieldByIndex(f.index) }
