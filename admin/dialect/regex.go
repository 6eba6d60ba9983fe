package dialect

import (
	"regexp/syntax"
	"slices"
	"strings"
	"unicode"
)

// maxForms bounds the patterns that one regex becomes. Beyond it, a * stands for the choice.
const maxForms = 64

// Marks for the anchors, which no URL holds.
const (
	begins = "\x01"
	ends   = "\x02"
)

// patternsOf gives * patterns that, between them, match every URL in which the regex finds a match.
func patternsOf(regex string) ([]string, error) {
	parsed, err := syntax.Parse(regex, syntax.Perl)
	if err != nil {
		return nil, unreadable("the URL expression", regex, "cannot be read")
	}
	var patterns []string
	for _, form := range formsOf(parsed) {
		patterns = append(patterns, anchor(form)...)
	}
	slices.Sort(patterns)
	switch patterns = slices.Compact(patterns); {
	case slices.Contains(patterns, everything[0]):
		return everything, nil
	case len(patterns) == 0:
		return nil, unreadable("the URL expression", regex, "matches no path")
	}
	return patterns, nil
}

// anchor makes patterns that begin with a slash, as every URL does.
func anchor(form string) []string {
	form, closed := strings.CutSuffix(form, ends)
	if !closed {
		form += "*"
	}
	form, rooted := strings.CutPrefix(form, begins)
	if !rooted {
		form = "*" + form
	}
	form = strings.NewReplacer(begins, "", ends, "").Replace(form)
	for strings.Contains(form, "**") {
		form = strings.ReplaceAll(form, "**", "*")
	}
	switch {
	case strings.HasPrefix(form, "/"):
		return []string{form}
	case strings.HasPrefix(form, "*/"):
		return []string{form[1:], "/" + form}
	case strings.HasPrefix(form, "*"):
		return []string{"/" + form}
	}
	return nil
}

// formsOf spells out the choices that are few, and puts a * for all else.
func formsOf(r *syntax.Regexp) []string {
	var forms []string
	switch r.Op {
	case syntax.OpLiteral:
		forms = []string{strings.Map(func(c rune) rune {
			if r.Flags&syntax.FoldCase != 0 && unicode.SimpleFold(c) != c {
				return '*'
			}
			return c
		}, string(r.Rune))}
	case syntax.OpCharClass:
		forms = membersOf(r.Rune)
	case syntax.OpBeginText, syntax.OpBeginLine:
		forms = []string{begins}
	case syntax.OpEndText, syntax.OpEndLine:
		forms = []string{ends}
	case syntax.OpEmptyMatch, syntax.OpWordBoundary, syntax.OpNoWordBoundary:
		forms = []string{""}
	case syntax.OpCapture:
		forms = formsOf(r.Sub[0])
	case syntax.OpQuest:
		forms = append(formsOf(r.Sub[0]), "")
	case syntax.OpAlternate:
		for _, sub := range r.Sub {
			forms = append(forms, formsOf(sub)...)
		}
	case syntax.OpConcat:
		forms = []string{""}
		for _, sub := range r.Sub {
			forms = join(forms, formsOf(sub))
		}
	}
	if len(forms) == 0 || len(forms) > maxForms {
		return []string{"*"}
	}
	return forms
}

func membersOf(ranges []rune) (members []string) {
	const most = 8
	for pair := range slices.Chunk(ranges, 2) {
		for c := pair[0]; c <= pair[1]; c++ {
			if len(members) == most {
				return nil
			}
			members = append(members, string(c))
		}
	}
	return members
}

func join(heads, tails []string) (joined []string) {
	if len(heads)*len(tails) > maxForms {
		tails = []string{"*"}
	}
	for _, head := range heads {
		for _, tail := range tails {
			joined = append(joined, head+tail)
		}
	}
	return joined
}
