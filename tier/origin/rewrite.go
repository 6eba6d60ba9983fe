package origin

import (
	"fmt"
	"regexp"
)

// URLRewrite replaces the URLs that match Pattern. In Replace, #1 to #9 are its groups.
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

// Rewrite applies the first url_rewrite rule that matches url, a path and
// query. Without one it returns url and false.
func (o *Options) Rewrite(url string) (string, bool) {
	for _, rule := range o.URLRewrite {
		if groups := rule.Pattern.whole.FindStringSubmatch(url); groups != nil {
			return expand(rule.Replace, groups), true
		}
	}
	return url, false
}

func expand(template string, groups []string) string {
	url := make([]byte, 0, 256)
	for i := 0; i < len(template); i++ {
		if group := groupAt(template, i); group > 0 && group < len(groups) {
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

// groupAt is n where template has #n at i, else 0.
func groupAt(template string, i int) int {
	if i+1 < len(template) && template[i] == '#' && '1' <= template[i+1] && template[i+1] <= '9' {
		return int(template[i+1] - '0')
	}
	return 0
}
