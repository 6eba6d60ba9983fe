package config

import (
	"fmt"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/origin"
)

// mostNodes stops a file whose anchors refer to one another over and over.
const mostNodes = 2_000_000

// reader reads one source against the schema.
type reader struct {
	*report
	source place
	dir    string // what the files to be read are relative to
	nodes  int

	inPreset bool

	node, defaults layer
	vhosts         []layer // nil unless the source lists them
}

func newReader(r *report, source place, dir string) *reader {
	return &reader{report: r, source: source, dir: dir, node: layer{}, defaults: layer{}}
}

func (r *reader) at(n *yaml.Node) place {
	at := r.source
	if at.rank == fromFile {
		at.line = n.Line
	}
	return at
}

// resolve follows an alias. It is false for a node that cannot be used, which it reports.
func (r *reader) resolve(n *yaml.Node, key string) (*yaml.Node, bool) {
	r.nodes++
	if r.nodes == mostNodes {
		r.reject(r.at(n), key, "the file holds too many values")
	}
	if n.Kind == yaml.AliasNode {
		n = n.Alias
	}
	if hasOwnTag(n) {
		r.reject(r.at(n), key, "expected quotes around a value that begins with !")
	}
	return n, r.nodes < mostNodes && !hasOwnTag(n)
}

// read puts the value n, written under key, into a layer whose keys lack the prefix base.
func (r *reader) read(f *field, n *yaml.Node, key, base string, into layer) {
	n, ok := r.resolve(n, key)
	if !ok {
		return
	}
	var value any
	name := strings.TrimPrefix(key, base)
	switch {
	case f.key == defaultsKey:
		r.section(f, n, key, key+".", r.defaults)
	case f.key == vhostsKey:
		r.vhosts = r.entries(f, n, key)
	case f.shape == section:
		r.section(f, n, key, base, into)
	case f.shape == routeList:
		value = r.entries(f, n, key)
	case f.shape == sectionList:
		value = r.sectionList(f, n, key)
	case f.shape == list:
		value = r.list(f, n, key)
	case f.shape == ruleList:
		value = joinLists(r.ruleList(f, n, key), into[name])
	case f.shape == ruleFile:
		name = strings.TrimSuffix(name, fileSuffix)
		value = joinLists(into[name], r.ruleFile(f, n, key))
	default:
		value = r.scalar(f, f.typ, n, key)
	}
	if value != nil {
		into[name] = value
	}
}

func (r *reader) section(f *field, n *yaml.Node, key, base string, into layer) {
	if f.key == s3Key && (isNull(n) || n.Kind == yaml.MappingNode && len(n.Content) == 0) {
		into[s3Key+".region"] = regionFromEnvironment
	}
	if n.Kind != yaml.MappingNode {
		if !isNull(n) {
			r.reject(r.at(n), key, fmt.Sprintf("expected keys such as %q and %q, got %s", f.fields[0].name, f.fields[1].name, describe(n)))
		}
		return
	}
	for _, p := range r.pairs(n, key, 0) {
		child := f.child(p.name)
		if child == nil {
			r.unknownKey(f, p, key)
			continue
		}
		r.places[subKey(key, p.name)] = p.at
		r.read(child, p.value, subKey(key, p.name), base, into)
	}
}

type pair struct {
	name  string // in lower case
	at    place
	value *yaml.Node
}

// pairs lists a mapping's own keys, then those that it takes from others with <<.
func (r *reader) pairs(n *yaml.Node, key string, depth int) []pair {
	var own, merged []pair
	lines := map[string]int{}
	for i := 0; i+1 < len(n.Content); i += 2 {
		name, value := n.Content[i], n.Content[i+1]
		p := pair{strings.ToLower(strings.TrimSpace(name.Value)), r.at(name), value}
		if line, again := lines[p.name]; again {
			r.add(p.at, subKey(key, shownKey(p.name)), fmt.Sprintf("expected each key once; this one is also on line %d", line))
			continue
		}
		lines[p.name] = name.Line
		if name.Tag == "!!merge" {
			merged = r.mergedPairs(value, key, depth+1)
		} else {
			own = append(own, p)
		}
	}
	for _, p := range merged {
		if _, given := lines[p.name]; !given {
			own, lines[p.name] = append(own, p), p.at.line
		}
	}
	return own
}

func (r *reader) mergedPairs(n *yaml.Node, key string, depth int) []pair {
	const deepest = 8
	n, ok := r.resolve(n, key)
	switch {
	case !ok:
		return nil
	case depth > deepest || n.Kind == yaml.ScalarNode:
		r.reject(r.at(n), key, "expected << to name other sections, and not this one again")
		return nil
	case n.Kind == yaml.MappingNode:
		return r.pairs(n, key, depth)
	}
	var pairs []pair
	for _, item := range n.Content {
		pairs = append(pairs, r.mergedPairs(item, key, depth+1)...)
	}
	return pairs
}

var keyStart = regexp.MustCompile(`^[^:=\s]{0,40}`)

// shownKey leaves out the value, perhaps a secret, that "key:value" without a space makes part of a key.
func shownKey(name string) string { return keyStart.FindString(name) }

func (r *reader) unknownKey(section *field, p pair, sectionKey string) {
	name := shownKey(p.name)
	meant, likely := nearest(section, name)
	problem := fmt.Sprintf("unknown key; the nearest valid one is %q", meant)
	if name != p.name && section.child(name) != nil {
		problem = "expected a colon and a space after the key"
	} else if home, ok := elsewhere(section, sectionKey, name); ok {
		problem += fmt.Sprintf(" (there is a %s)", home)
		r.unread[home] = r.unread[home] || !r.written(home)
	} else if strings.Contains(name, ".") {
		problem += " (nest keys; do not join them with dots)"
	}
	if likely && !r.written(subKey(sectionKey, meant)) {
		r.unread[subKey(sectionKey, meant)] = true
	}
	// In braces, a comma makes the rest of an unquoted secret a key without a value.
	if !likely && isNull(p.value) && slices.ContainsFunc(section.fields, func(f *field) bool { return f.secret }) {
		r.add(p.at, sectionKey, "unknown key without a value; put quotes around a value that holds a comma")
		return
	}
	r.add(p.at, subKey(sectionKey, name), problem)
}

// entries reads a list of sections, giving a layer for each.
func (r *reader) entries(f *field, n *yaml.Node, key string) []layer {
	layers := []layer{}
	if n.Kind != yaml.SequenceNode && !isNull(n) {
		r.reject(r.at(n), key, fmt.Sprintf(`expected a list, each entry beginning like "- %s: ...", got %s`, f.fields[0].name, describe(n)))
		return layers
	}
	for i, item := range n.Content {
		entry, key := layer{}, itemKey(key, i)
		r.places[key] = r.at(item)
		if item, ok := r.resolve(item, key); ok {
			r.section(f, item, key, key+".", entry)
		}
		layers = append(layers, entry)
	}
	return layers
}

func (r *reader) sectionList(f *field, n *yaml.Node, key string) any {
	values := reflect.Zero(f.typ)
	for i, entry := range r.entries(f, n, key) {
		value := newEntry(f)
		if err := fill(value.Addr().Interface(), entry); err != nil {
			r.reject(r.at(n), itemKey(key, i), err.Error())
		}
		values = reflect.Append(values, value)
	}
	return emptyNotNil(values)
}

// newEntry is an entry of the sectionList f, holding its defaults.
func newEntry(f *field) reflect.Value {
	entry := reflect.New(f.typ.Elem())
	if check, ok := entry.Interface().(*origin.HealthCheck); ok {
		*check = origin.DefaultHealthCheck()
	}
	return entry.Elem()
}

// emptyNotNil keeps an empty list, which replaces an inherited one, from passing for no value.
func emptyNotNil(list reflect.Value) any {
	if list.IsNil() {
		list = reflect.MakeSlice(list.Type(), 0, 0)
	}
	return list.Interface()
}

// items takes a list, or one text that split divides.
func (r *reader) items(n *yaml.Node, key string, split func(*yaml.Node) []*yaml.Node) []*yaml.Node {
	switch {
	case n.Kind == yaml.MappingNode:
		r.reject(r.at(n), key, "expected a list, got "+describe(n))
	case n.Kind == yaml.SequenceNode:
		return n.Content
	case !isNull(n) && strings.TrimSpace(n.Value) != "":
		return split(n)
	}
	return nil
}

func splitAtCommas(n *yaml.Node) []*yaml.Node {
	var items []*yaml.Node
	for value := range strings.SplitSeq(n.Value, ",") {
		items = append(items, &yaml.Node{Kind: yaml.ScalarNode, Value: value, Line: n.Line})
	}
	return items
}

func (r *reader) list(f *field, n *yaml.Node, key string) any {
	values := reflect.Zero(f.typ)
	for i, item := range r.items(n, key, splitAtCommas) {
		key := itemKey(key, i)
		r.places[key] = r.at(item)
		var value any
		if item, ok := r.resolve(item, key); ok {
			value = r.scalar(f, f.typ.Elem(), item, key)
		}
		values = appendItem(values, value)
	}
	return emptyNotNil(values)
}

// appendItem adds one value, or the several that one address range is. For an
// item that could not be read it adds a zero, so that later ones keep their numbers.
func appendItem(values reflect.Value, item any) reflect.Value {
	switch value := reflect.ValueOf(item); {
	case item == nil:
		return reflect.Append(values, reflect.Zero(values.Type().Elem()))
	case value.Type() == values.Type():
		return reflect.AppendSlice(values, value)
	default:
		return reflect.Append(values, value)
	}
}

// text gives a single value as it was written. Its messages leave the value out, since it may be a secret.
func (r *reader) text(n *yaml.Node, key string) (string, bool) {
	switch {
	case isNull(n):
		r.reject(r.at(n), key, `expected a value, got nothing (write "" for empty text, and quotes around a value that begins with # or &)`)
	case n.Kind != yaml.ScalarNode:
		r.reject(r.at(n), key, fmt.Sprintf("expected a single value, got %s (%s)", describe(n), quoteHint))
	default:
		return strings.TrimSpace(n.Value), true
	}
	return "", false
}

// scalar is nil for a value that cannot be read.
func (r *reader) scalar(f *field, t reflect.Type, n *yaml.Node, key string) any {
	written, ok := r.text(n, key)
	if !ok {
		return nil
	}
	if f.path {
		return r.path(written)
	}
	value, err := parseValue(f, t, written)
	if err != nil {
		r.reject(r.at(n), key, err.Error())
		return nil
	}
	return value
}

func (r *reader) path(name string) string {
	if name == "" || filepath.IsAbs(name) {
		return name
	}
	return filepath.Join(r.dir, name)
}
