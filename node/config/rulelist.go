package config

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/text"
)

// ruleLines is a rule list in a layer. It keeps the text, which a parsed rule cannot give back.
type ruleLines struct {
	parsed  reflect.Value // a slice of the setting's type
	written []string      // without comments
	sources []ruleSource
}

// ruleSource is where a line was written.
type ruleSource struct {
	at       place
	key      string
	inPreset bool
}

func noRules(f *field) ruleLines { return ruleLines{parsed: reflect.MakeSlice(f.typ, 0, 0)} }

func (r *reader) ruleList(f *field, n *yaml.Node, key string) any {
	values := noRules(f)
	for i, item := range r.items(n, key, splitBlock) {
		key := itemKey(key, i)
		if item, ok := r.resolve(item, key); ok && !isNull(item) {
			line, _ := r.text(item, key)
			folds := n.Kind == yaml.ScalarNode && n.Style != yaml.LiteralStyle || n.Kind == yaml.SequenceNode && (item.Style == 0 || item.Style == yaml.FoldedStyle)
			if problem := foldingProblem(f, line, folds); problem != "" {
				r.add(r.at(item), key, problem)
				continue
			}
			values = r.appendRule(values, f, line, r.at(item), key)
		}
	}
	return values
}

// secondRule finds the start of a condition where no comma or & leads to one.
var secondRule = regexp.MustCompile(`(^|[^,&:\s])\s+(/[^/\s]|\*|[$!][A-Za-z]+\[)`)

// foldingProblem is for a text in which YAML puts a space for each line break. It is empty unless that seems to have joined rules.
func foldingProblem(f *field, line string, folds bool) string {
	if !folds {
		return ""
	}
	const hint = `YAML joins the lines of a text unless it begins with |, so write "%s: |" above several rules`
	content, comment := text.CutComment(line)
	if secondRule.MatchString(comment) {
		return "a comment may have swallowed a rule: " + fmt.Sprintf(hint, f.name)
	}
	if _, err := f.parseRule(content); err != nil && secondRule.MatchString(content) {
		return fmt.Sprintf("%v ("+hint+")", err, f.name)
	}
	return ""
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
	line, _ = text.CutComment(line)
	if line == "" {
		return values
	}
	rule, err := f.parseRule(line)
	if err != nil {
		r.add(at, key, err.Error())
		return values
	}
	return ruleLines{reflect.Append(values.parsed, rule), append(values.written, line), append(values.sources, ruleSource{at, key, r.inPreset})}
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
	return ruleLines{reflect.AppendSlice(clipped, b.parsed), slices.Concat(a.written, b.written), slices.Concat(a.sources, b.sources)}
}

func readText(path string) (string, error) {
	data, err := text.ReadFile(path)
	if err != nil {
		return "", err
	}
	return text.Decode(data, "")
}
