package config

import (
	"errors"
	"fmt"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/rules"
	"tiercache/tier/text"
)

func (r *reader) ruleList(f *field, n *yaml.Node, key string) any {
	values := reflect.Zero(f.typ)
	for i, item := range r.items(n, key, splitBlock) {
		key := itemKey(key, i)
		if item, ok := r.resolve(item, key); ok && !isNull(item) {
			line, _ := r.text(item, key)
			values = r.appendRule(values, f, line, r.at(item), key)
		}
	}
	return emptyNotNil(values)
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
	values := reflect.Zero(file.lines.typ)
	for i, line := range text.Lines(content) {
		values = r.appendRule(values, file.lines, line, place{file: path, line: i + 1}, key)
	}
	return emptyNotNil(values)
}

func (r *reader) appendRule(values reflect.Value, f *field, line string, at place, key string) reflect.Value {
	if !rules.IsRule(line) {
		return values
	}
	rule, err := f.parseRule(strings.TrimSpace(line))
	if err != nil {
		r.add(at, key, err.Error())
		return values
	}
	return reflect.Append(values, rule)
}

// joinLists puts a rule list's inline lines before its file's. Either may be nil.
func joinLists(inline, file any) any {
	switch {
	case inline == nil:
		return file
	case file == nil:
		return inline
	}
	return reflect.AppendSlice(reflect.ValueOf(inline), reflect.ValueOf(file)).Interface()
}

func readText(path string) (string, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return "", err
	}
	return text.Decode(data, "")
}
