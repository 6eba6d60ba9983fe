package ston

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"tiercache/node/config"
)

// output writes settings as YAML, and remembers where each key came from.
type output struct {
	sources map[string]place
}

func (o *output) sourceOf(key string) place {
	for ; key != ""; key = key[:max(strings.LastIndexAny(key, ".["), 0)] {
		if at := o.sources[key]; at.file != "" {
			return at
		}
	}
	return place{}
}

func (o *output) write(node settings, notes int) ([]byte, error) {
	var out bytes.Buffer
	out.WriteString("# Imported from STON. Whatever is not set here has tiercache's default.\n")
	if notes > 0 {
		out.WriteString("# Not everything was carried over: import-ston lists the rest on standard error.\n")
	}
	top := o.section(node, "", "")
	for pair := range slices.Chunk(top.Content, 2) {
		out.WriteByte('\n')
		encoder := yaml.NewEncoder(&out)
		encoder.SetIndent(2)
		if err := encoder.Encode(&yaml.Node{Kind: yaml.MappingNode, Content: pair}); err != nil {
			return nil, err
		}
		if err := encoder.Close(); err != nil {
			return nil, err
		}
	}
	return out.Bytes(), nil
}

// section nests dotted keys in the schema's order. Both prefixes lead to the
// section: the first as the schema has it, the second as an error names it.
func (o *output) section(values settings, schemaPrefix, prefix string) *yaml.Node {
	rank := func(key string) int {
		if schemaPrefix == routeKeys && key == "match" {
			return -1
		}
		if key == "defaults" {
			return 2*slices.IndexFunc(schema, func(s config.Setting) bool { return s.Key == "vhosts" }) - 1
		}
		key = strings.Replace(schemaPrefix+key, routeKeys, vhostKeys, 1)
		return 2 * slices.IndexFunc(schema, func(s config.Setting) bool { return s.Key == key })
	}
	top := &yaml.Node{Kind: yaml.MappingNode}
	for _, key := range slices.SortedFunc(maps.Keys(values), func(a, b string) int { return rank(a) - rank(b) }) {
		names, holder := strings.Split(key, "."), top
		for _, name := range names[:len(names)-1] {
			if n := len(holder.Content); n == 0 || holder.Content[n-2].Value != name {
				holder.Content = append(holder.Content, scalar(name), &yaml.Node{Kind: yaml.MappingNode})
			}
			holder = holder.Content[len(holder.Content)-1]
		}
		name := scalar(names[len(names)-1])
		name.HeadComment = values[key].comment
		holder.Content = append(holder.Content, name, o.value(values[key], schemaPrefix+key, prefix+key))
	}
	return top
}

// longestFlow is the most characters that a list may have to go on one line.
const longestFlow = 70

func (o *output) value(v value, schemaKey, key string) *yaml.Node {
	o.sources[key] = v.at
	switch {
	case key == "defaults":
		return o.section(v.fields, vhostKeys, key+".")
	case v.fields != nil:
		return o.section(v.fields, schemaKey+".", key+".")
	case v.items == nil:
		return scalar(v.text)
	}
	list := &yaml.Node{Kind: yaml.SequenceNode}
	for i, item := range v.items {
		list.Content = append(list.Content, o.value(item, schemaKey, fmt.Sprintf("%s[%d]", key, i)))
	}
	if len(v.items) == 0 || v.items[0].fields == nil && v.comment == "" && len(v.normalized()) <= longestFlow {
		list.Style = yaml.FlowStyle
	}
	return list
}

// scalar leaves quoting to the encoder, but for the words that would read as no value.
func scalar(text string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Value: text}
	if text == "" || text == "~" || strings.EqualFold(text, "null") {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}

// printable keeps text on the one line of its comment.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text)
}
