package text

import (
	"fmt"
	"regexp"
	"strings"
)

// URL reads a line that names one URL or pattern, and is empty for one that names nothing.
// It drops a comment, a #fragment, quotes, and the // before a host.
func URL(line string) (string, error) {
	line, _ = CutComment(line)
	unquoted, quoted := unquote(line)
	url, _, _ := strings.Cut(unquoted, "#")
	url = Trim(url)
	if err := CheckURL(url); err != nil {
		return "", fmt.Errorf("expected one URL and no second column: %w", err)
	}
	if strings.HasPrefix(url, `"`) || strings.HasPrefix(url, "'") {
		return "", fmt.Errorf("expected one URL, with nothing after its closing quote, got %.200q", url)
	}
	if rest, relative := strings.CutPrefix(url, "//"); relative {
		if host, _, _ := strings.Cut(rest, "/"); !strings.ContainsAny(host, ".:") && host != "localhost" {
			return "", fmt.Errorf("expected a host after //, or a space if it begins a comment, got %.200q", url)
		}
		url = rest
	}
	// A default vhost would take any text for its host.
	if host, _, _ := strings.Cut(url, "/"); strings.ContainsAny(host, ",;\"'`<>()“”‘’") {
		return "", fmt.Errorf("expected one URL and nothing before it, got %.200q", url)
	}
	if !quoted && hasColumns(url) {
		return "", fmt.Errorf("expected one URL and no second column, got %.200q; if it is one URL, put it in quotes", url)
	}
	if !quoted && pastedEnd.MatchString(url) {
		return "", fmt.Errorf("expected one URL and nothing after it, got %.200q; if it is one URL, put it in quotes", url)
	}
	if brokenScheme.MatchString(url) {
		return "", fmt.Errorf("expected two slashes after the scheme, got %.200q", url)
	}
	return url, nil
}

const extension = `\.[a-z][a-z0-9]{1,4}`

var (
	// pastedEnd finds what a mail or a script leaves after a URL: a full stop after a file's name, a lone quote, the link again, the next URL.
	pastedEnd    = regexp.MustCompile(`(?i)["”\\]$|<https?://.*>$|^[^?]*/[^?]*` + extension + `(\.$|https?://)`)
	brokenScheme = regexp.MustCompile(`(?i)^https?:/[^/]`)

	// afterName finds a separator where a path is complete: after a file's name, a directory or a star.
	afterName = regexp.MustCompile(`/(?:.*(?:` + extension + `|[/*]))?[,;](.*)`)
	// morePath finds what a real URL has after such a separator, as in a.js,b.js or a.jsp;id=1.
	morePath = regexp.MustCompile(`[=*]|[./][a-z]`)

	wideSeparators = strings.NewReplacer("，", ",", "；", ";")
)

func unquote(s string) (string, bool) {
	if len(s) < 2 || s[0] != '"' && s[0] != '\'' || strings.IndexByte(s[1:], s[0]) != len(s)-2 {
		return s, false
	}
	return s[1 : len(s)-1], true
}

// hasColumns finds a comma or semicolon before nothing, a quote or another URL, or after a complete path. Any other may well be part of a URL.
func hasColumns(url string) bool {
	if strings.HasSuffix(url, ",") || strings.HasSuffix(url, ";") {
		return true
	}
	path, _, hasQuery := strings.Cut(wideSeparators.Replace(strings.ToLower(url)), "?")
	if match := afterName.FindStringSubmatch(path); match != nil && !hasQuery && !morePath.MatchString(match[1]) {
		return true
	}
	starts := []string{"http://", "https://", `"`}
	if host, _, _ := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(path, "http://"), "https://"), "/"); host != "" {
		starts = append(starts, host+"/")
	}
	for _, start := range starts {
		if strings.Contains(path, ","+start) || strings.Contains(path, ";"+start) {
			return true
		}
	}
	return false
}

// Targets is URL for a line of purge targets, which | separates.
func Targets(line string) ([]string, error) {
	line, _ = CutComment(line)
	if unquoted, _ := unquote(line); strings.Contains(line, "|") {
		line = unquoted
	}
	var targets []string
	for part := range strings.SplitSeq(line, "|") {
		target, err := URL(part)
		if err != nil {
			return nil, err
		}
		if target != "" {
			targets = append(targets, target)
		}
	}
	return targets, nil
}
