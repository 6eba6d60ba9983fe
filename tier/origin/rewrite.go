package origin

import (
	"errors"
	"fmt"
	"regexp"
	"regexp/syntax"
	"slices"
	"strings"

	"tiercache/tier/rules"
	"tiercache/tier/upstream"
)

// URLRewrite replaces the URLs that match Pattern. In Replace, #1 to #9 are its groups, and #0 is the whole URL.
type URLRewrite struct {
	Pattern Pattern `mapstructure:"pattern"`
	Replace string  `mapstructure:"replace"`
}

// Pattern is a regular expression that must match the whole path and query.
type Pattern struct {
	source string
	whole  *regexp.Regexp
}

// UnmarshalText compiles the expression.
func (p *Pattern) UnmarshalText(text []byte) error {
	// Compiled alone first, because the anchoring group would balance "a)(b".
	whole, err := regexp.Compile(string(text))
	if err == nil {
		whole, err = regexp.Compile(`^(?:` + string(text) + `)$`)
	}
	if err != nil {
		return fmt.Errorf("expected a regular expression: %w", err)
	}
	*p = Pattern{source: string(text), whole: whole}
	return nil
}

// MarshalText gives the expression as it was written.
func (p Pattern) MarshalText() ([]byte, error) { return []byte(p.source), nil }

func (p Pattern) String() string { return p.source }

type compiledRewrite struct {
	URLRewrite
	template  *rules.Template
	directory string // what precedes the client's text in the path, up to its last slash
	confines  bool   // the client's text goes into the path
}

var errLeavesDirectory = errors.New("the path leads out of the directory that url_rewrite puts it in")

func (r URLRewrite) compile() compiledRewrite {
	blanks := slices.Repeat([]string{rules.Blank}, r.Pattern.whole.NumSubexp()+1)
	blanks[0] = "/" + rules.Blank
	if tree, err := syntax.Parse(r.Pattern.source, syntax.Perl); err == nil {
		markQueries(tree, blanks)
	}
	url := expand(r.Replace, blanks)
	path, _, _ := strings.Cut(url, "?")
	fixed, _, confines := strings.Cut(path, rules.Blank)
	return compiledRewrite{r, rules.NewTemplate(url), fixed[:strings.LastIndexByte(fixed, '/')], confines}
}

// markQueries finds the groups, such as (\?.*)?, that hold a query and so add nothing to a path.
func markQueries(tree *syntax.Regexp, blanks []string) {
	if tree.Op == syntax.OpCapture && beginsQuery(tree) {
		blanks[tree.Cap] = "?" + rules.Blank
	}
	for _, sub := range tree.Sub {
		markQueries(sub, blanks)
	}
}

func beginsQuery(tree *syntax.Regexp) bool {
	if tree.Op == syntax.OpCapture || tree.Op == syntax.OpQuest || tree.Op == syntax.OpConcat && tree.Sub[0].Op == syntax.OpLiteral {
		return beginsQuery(tree.Sub[0])
	}
	return tree.Op == syntax.OpLiteral && tree.Rune[0] == '?'
}

func (r *compiledRewrite) apply(url string) (Rewritten, bool) {
	groups := r.Pattern.whole.FindStringSubmatch(url)
	if groups == nil {
		return Rewritten{}, false
	}
	rewritten := Rewritten{URL: expand(r.Replace, groups), Template: r.template}
	if r.confines && leavesPrefix(strings.TrimPrefix(rewritten.URL, r.directory)) {
		rewritten.Err = &upstream.Failure{Cause: upstream.BadRequest, Err: errLeavesDirectory}
	}
	return rewritten, true
}

func expand(template string, groups []string) string {
	url := make([]byte, 0, 256)
	for i := 0; i < len(template); i++ {
		if group := groupAt(template, i); group >= 0 && group < len(groups) {
			url = append(url, groups[group]...)
			i++
		} else {
			url = append(url, template[i])
		}
	}
	// A client's text must not turn the target into an absolute URL.
	if len(url) == 0 || url[0] != '/' {
		return "/" + string(url)
	}
	return string(url)
}

// groupAt is n where template has #n at i, else -1.
func groupAt(template string, i int) int {
	if i+1 < len(template) && template[i] == '#' && '0' <= template[i+1] && template[i+1] <= '9' {
		return int(template[i+1] - '0')
	}
	return -1
}
