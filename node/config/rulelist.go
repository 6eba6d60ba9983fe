package config

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/rules"
	"tiercache/tier/text"
)

// ruleLines is a rule list in a layer. It keeps the text, which a parsed rule cannot give back.
type ruleLines struct {
	parsed  reflect.Value // a slice of the setting's type
	written []string
}

func noRules(f *field) ruleLines { return ruleLines{parsed: reflect.MakeSlice(f.typ, 0, 0)} }

func (r *reader) ruleList(f *field, n *yaml.Node, key string) any {
	values := noRules(f)
	for i, item := range r.items(n, key, splitBlock) {
		key := itemKey(key, i)
		if item, ok := r.resolve(item, key); ok && !isNull(item) {
			line, _ := r.text(item, key)
			values = r.appendRule(values, f, line, r.at(item), key)
		}
	}
	return values
}

// splitBlock takes a text of several lines, as "rules: |" gives.
func splitBlock(n *yaml.Node) []*yaml.Node {
	first := n.Line
	if n.Style == yaml.LiteralStyle {
		first++
	}
	var items []*yaml.Node
	for i, line := range text.Lines(n.Value) {
		items = append(items, &yaml.Node{Kind: yaml.ScalarNode, Value: line, Line: first + i})
	}
	return items
}

// ruleFile is nil where no file is named, or it cannot be read.
func (r *reader) ruleFile(file *field, n *yaml.Node, key string) any {
	name, _ := r.text(n, key)
	if name == "" {
		return nil
	}
	path := r.path(name)
	content, err := readText(path)
	if problem, ok := errors.AsType[*text.Error](err); ok {
		r.reject(place{file: path, line: problem.Line}, key, problem.Cause)
		return nil
	} else if err != nil {
		r.reject(r.at(n), key, fmt.Sprintf("cannot read %s: %v", path, err))
		return nil
	}
	values := noRules(file.lines)
	for i, line := range text.Lines(content) {
		values = r.appendRule(values, file.lines, line, place{file: path, line: i + 1}, key)
	}
	return values
}

func (r *reader) appendRule(values ruleLines, f *field, line string, at place, key string) ruleLines {
	if !rules.IsRule(line) {
		return values
	}
	line = strings.TrimSpace(line)
	rule, err := f.parseRule(line)
	if err != nil {
		r.add(at, key, err.Error())
		return values
	}
	return ruleLines{reflect.Append(values.parsed, rule), append(values.written, line)}
}

// joinLists puts one ruleLines before another, and changes neither. Either may be nil.
func joinLists(first, second any) any {
	switch {
	case first == nil:
		return second
	case second == nil:
		return first
	}
	a, b := first.(ruleLines), second.(ruleLines)
	clipped := a.parsed.Slice3(0, a.parsed.Len(), a.parsed.Len())
	return ruleLines{reflect.AppendSlice(clipped, b.parsed), slices.Concat(a.written, b.written)}
}

func readText(path string) (string, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return "", err
	}
	return text.Decode(data, "")
}
