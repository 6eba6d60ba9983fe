package ston

import (
	"regexp/syntax"
	"strings"
)

// wholeURL turns an expression that STON searches for into one that matches all of a URL in which it is found.
func wholeURL(pattern string) string {
	tree, err := syntax.Parse(pattern, syntax.Perl)
	if err != nil {
		return pattern // reading it as a setting names the fault
	}
	before, after := ".*?", ".*"
	if edge(tree, false).Op == syntax.OpBeginText || isAnyRun(edge(tree, false)) {
		before = ""
	}
	if edge(tree, true).Op == syntax.OpEndText || isAnyRun(edge(tree, true)) {
		after = ""
	}
	if before+after != "" && strings.Contains(pattern, "|") {
		pattern = "(?:" + pattern + ")"
	}
	return before + pattern + after
}

// edge is the first or the last thing that an expression must match.
func edge(tree *syntax.Regexp, last bool) *syntax.Regexp {
	switch {
	case tree.Op != syntax.OpConcat && tree.Op != syntax.OpCapture:
		return tree
	case last:
		return edge(tree.Sub[len(tree.Sub)-1], last)
	}
	return edge(tree.Sub[0], last)
}

func isAnyRun(tree *syntax.Regexp) bool {
	return (tree.Op == syntax.OpStar || tree.Op == syntax.OpPlus) && tree.Flags&syntax.NonGreedy == 0 &&
		(tree.Sub[0].Op == syntax.OpAnyChar || tree.Sub[0].Op == syntax.OpAnyCharNotNL)
}
