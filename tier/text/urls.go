package text

import (
	"fmt"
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
	return url, nil
}

func unquote(s string) (string, bool) {
	if len(s) < 2 || s[0] != '"' && s[0] != '\'' || strings.IndexByte(s[1:], s[0]) != len(s)-2 {
		return s, false
	}
	return s[1 : len(s)-1], true
}

// hasColumns finds a comma or semicolon before nothing, a quote or another URL. Any other may well be part of a URL.
func hasColumns(url string) bool {
	if strings.HasSuffix(url, ",") || strings.HasSuffix(url, ";") {
		return true
	}
	path, _, _ := strings.Cut(strings.ToLower(url), "?")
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
