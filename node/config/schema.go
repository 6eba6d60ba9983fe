package config

import (
	"encoding"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strings"
	"time"

	"tiercache/tier/vhost"
)

// shape is what a key holds.
type shape uint8

const (
	scalar      shape = iota
	list              // of scalars
	ruleList          // of rule lines
	ruleFile          // more lines for the rule list beside it
	presetName        // stands for other keys
	section           // of keys
	routeList         // of layers, each with some of a vhost's sections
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
	tags
}

const (
	defaultsKey = "defaults"
	vhostsKey   = "vhosts"
	fileSuffix  = "_file"
)

var (
	stringType      = reflect.TypeFor[string]()
	durationType    = reflect.TypeFor[time.Duration]()
	prefixType      = reflect.TypeFor[netip.Prefix]()
	unmarshalerType = reflect.TypeFor[encoding.TextUnmarshaler]()

	schema = newSchema()
)

func newSchema() *field {
	top := &field{shape: section, fields: fieldsOf(reflect.TypeFor[Config](), &field{}, nil)}
	vhost := fieldsOf(reflect.TypeFor[vhost.Options](), &field{}, nil)
	vhost = append(vhost, presetField(), routesField(vhost))
	top.child(vhostsKey).fields = vhost
	inherited := slices.DeleteFunc(slices.Clone(vhost), func(f *field) bool { return f.noInherit })
	// Before the vhosts, which come last, so that a misplaced key is sent here first.
	top.fields = slices.Insert(top.fields, len(top.fields)-1, &field{name: defaultsKey, key: defaultsKey, shape: section, fields: inherited})
	return top
}

// fieldsOf draws the keys of the section outer from its struct type.
func fieldsOf(t reflect.Type, outer *field, index []int) []*field {
	var fields []*field
	for i := range t.NumField() {
		member, index := t.Field(i), append(slices.Clone(index), i)
		name, option, _ := strings.Cut(member.Tag.Get("mapstructure"), ",")
		switch {
		case option == "squash":
			fields = append(fields, fieldsOf(member.Type, outer, index)...)
		case name != "" && name != "-":
			f := newField(name, member, outer, index)
			fields = append(fields, f)
			if f.shape == ruleList {
				fields = append(fields, ruleFileFor(f))
			}
		}
	}
	return fields
}

func newField(name string, member reflect.StructField, outer *field, index []int) *field {
	key := subKey(outer.key, name)
	tags, err := parseTags(member, outer.tags)
	if err != nil {
		panic(fmt.Sprintf("config: the tags of %s: %v", key, err))
	}
	f := &field{name: name, key: key, typ: member.Type, index: index, tags: tags}
	switch {
	case f.parseRule != nil:
		f.shape = ruleList
	case isSection(f.typ):
		f.shape, f.fields = section, fieldsOf(f.typ, f, index)
	case f.typ.Kind() == reflect.Slice && isSection(f.typ.Elem()):
		f.shape, f.fields = sectionList, fieldsOf(f.typ.Elem(), f, nil)
	case f.typ.Kind() == reflect.Slice:
		f.shape = list
	}
	return f
}

func ruleFileFor(lines *field) *field {
	return &field{
		name: lines.name + fileSuffix, key: lines.key + fileSuffix, shape: ruleFile, typ: stringType,
		lines: lines, tags: tags{noInherit: lines.noInherit},
	}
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
