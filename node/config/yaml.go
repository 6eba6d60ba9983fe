package config

import (
	"errors"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"tiercache/tier/text"
)

const quoteHint = `put a value in quotes if it begins with * ! & [ @ or %, or holds ": " or " #"`

// parseYAML gives the top node of a file, which is null for an empty one.
func parseYAML(data []byte) (*yaml.Node, *text.Error) {
	decoded, err := text.Decode(data, "")
	if problem, ok := errors.AsType[*text.Error](err); ok {
		return nil, problem
	}
	lines := text.Lines(decoded)
	for i, line := range lines {
		// Text copied from a web page has no-break spaces, which YAML takes for letters.
		start := beforeValue.FindString(line)
		lines[i] = strings.TrimRight(strings.ReplaceAll(start, "\u00a0", " ")+line[len(start):], " \t\u00a0")
	}
	top, problem := parseLines(lines)
	if tabbed := slices.IndexFunc(lines, tabbedIndent.MatchString); problem != nil && tabbed >= 0 {
		return parseTabbed(lines, tabbed+1)
	}
	return top, problem
}

var (
	beforeValue  = regexp.MustCompile(`^[ \t\x{a0}-]*(\w+:[ \x{a0}]*)?`)
	tabbedIndent = regexp.MustCompile(`^[ -]*\t[ \t-]*`)
	lineNumber   = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	anchorName   = regexp.MustCompile(`^unknown anchor '(.*)' referenced`)
)

// parseTabbed reads a file indented with tabs, which YAML forbids, if it
// means the same at each usual tab width at which it can be read at all.
func parseTabbed(lines []string, firstTab int) (*yaml.Node, *text.Error) {
	var top *yaml.Node
	var furthest *text.Error
	for _, width := range []int{2, 4, 8} {
		expanded := make([]string, len(lines))
		for i, line := range lines {
			expanded[i] = expandIndent(line, width)
		}
		switch candidate, problem := parseLines(expanded); {
		case problem != nil && (furthest == nil || problem.Line > furthest.Line):
			furthest = problem
		case problem != nil:
		case top != nil && !sameTree(top, candidate):
			return nil, &text.Error{Line: firstTab, Cause: "the meaning depends on the width of a tab; indent with spaces"}
		default:
			top = candidate
		}
	}
	if top == nil {
		furthest.Cause += "; line " + strconv.Itoa(firstTab) + " is indented with a tab, where YAML wants spaces"
		return nil, furthest
	}
	return top, nil
}

func expandIndent(line string, width int) string {
	indent := tabbedIndent.FindString(line)
	var expanded []byte
	for _, c := range []byte(indent) {
		if c != '\t' {
			expanded = append(expanded, c)
		} else {
			expanded = append(expanded, strings.Repeat(" ", width-len(expanded)%width)...)
		}
	}
	return string(expanded) + line[len(indent):]
}

func sameTree(a, b *yaml.Node) bool {
	return a.Kind == b.Kind && a.Value == b.Value && slices.EqualFunc(a.Content, b.Content, sameTree)
}

func parseLines(lines []string) (*yaml.Node, *text.Error) {
	decoder := yaml.NewDecoder(strings.NewReader(strings.Join(lines, "\n")))
	top := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!null"}
	for {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF):
			return top, nil
		case err != nil:
			return nil, syntaxError(err, lines)
		case isNull(document.Content[0]):
		case !isNull(top):
			return nil, &text.Error{Line: document.Line, Cause: "expected one YAML document, found a second"}
		default:
			top = document.Content[0]
		}
	}
}

func syntaxError(err error, lines []string) *text.Error {
	problem := &text.Error{Line: 1, Cause: lineNumber.ReplaceAllString(err.Error(), "")}
	if match := lineNumber.FindStringSubmatch(err.Error()); match != nil && match[1] != "" {
		problem.Line, _ = strconv.Atoi(match[1])
	}
	// The supposed anchor is not repeated: it may be a secret that begins with a star.
	if match := anchorName.FindStringSubmatch(problem.Cause); match != nil {
		problem.Line = 1 + slices.IndexFunc(lines, func(line string) bool { return strings.Contains(line, "*"+match[1]) })
		problem.Cause = "a * refers to no anchor"
	}
	problem.Cause = "not valid YAML: " + problem.Cause + " (check the indentation; " + quoteHint + ")"
	return problem
}

func isNull(n *yaml.Node) bool { return n.Kind == yaml.ScalarNode && n.Tag == "!!null" }

func scalarNode(value string) *yaml.Node { return &yaml.Node{Kind: yaml.ScalarNode, Value: value} }

// hasOwnTag reports whether an unquoted ! made YAML take the start of a value for a tag.
func hasOwnTag(n *yaml.Node) bool { return n.Tag != "" && !strings.HasPrefix(n.Tag, "!!") }

func describe(n *yaml.Node) string {
	switch {
	case isNull(n):
		return "nothing"
	case n.Kind == yaml.MappingNode:
		return "keys and values"
	case n.Kind == yaml.SequenceNode:
		return "a list"
	}
	return "a single value"
}
