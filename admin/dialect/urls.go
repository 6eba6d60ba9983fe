package dialect

import (
	"regexp"
	"slices"
	"strings"
)

func readURL(r *Request, o *Order) error {
	o.Paths, o.Hosts.Unnamed = []string{r.Target}, r.Host != Site
	return nil
}

// looksLikeRegex finds what W3 Total Cache's unmarked patterns have, and no ordinary URL.
var looksLikeRegex = regexp.MustCompile(`\\[.\-d/]|[\])][*+]|\(\?:|/\.[*+]`)

// readPlain takes a PURGE that says no more than its target.
func readPlain(r *Request, o *Order) error {
	switch {
	case r.Target == "/purgeall", r.Target == "/site" && r.Host != Site, r.Target == "/" && r.Host == CacheOfNoSite:
		return readEverything(r, o)
	case looksLikeRegex.MatchString(r.Target):
		o.Paths = append(patternsFromRoot(r.Target), r.Target)
		o.Hosts.Unnamed = r.Host != Site
		return nil
	}
	return readURL(r, o)
}

func readByPurgeMethod(r *Request, o *Order) error {
	switch method := r.Header.Get("X-Purge-Method"); strings.ToLower(method) {
	case "default", "exact":
		return readURL(r, o)
	case "regex":
		o.Paths, o.Hosts.Unnamed = patternsFromRoot(r.Target), r.Host != Site
		return nil
	case "tags":
		return errNoTags
	default:
		return unreadable("X-Purge-Method", method, "is not default, regex or tags")
	}
}

// patternsFromRoot reads a regex that begins with its path. Plugins do not escape the path before their final .*
func patternsFromRoot(target string) []string {
	var patterns []string
	if prefix, open := strings.CutSuffix(target, ".*"); open {
		patterns = []string{prefix + "*"}
		if !strings.ContainsAny(prefix, `\[(|*+$`) {
			return patterns
		}
	}
	read, err := patternsOf("^" + target)
	if err != nil { // PCRE has more than Go. The character before an operator may be optional.
		return []string{target[:max(strings.IndexAny(target, `\[(|*+?.{)$`)-1, 1)] + "*"}
	}
	return append(patterns, read...)
}

// readBan takes a BAN that says no more than its target: a regex to Shopware, a wildcard to Drupal.
func readBan(r *Request, o *Order) (err error) {
	o.Hosts.Unnamed = true
	switch {
	case r.Target == "/site":
		o.Paths = everything
	case r.Target == "/tags":
		return errNoTags
	case strings.HasSuffix(r.Target, ".*") || looksLikeRegex.MatchString(r.Target):
		o.Paths = append(patternsFromRoot(r.Target), r.Target)
	case strings.Contains(r.Target, "*"):
		o.Paths = []string{r.Target}
	default:
		o.Paths, err = patternsOf(r.Target)
		o.Paths = append(o.Paths, r.Target)
	}
	if slices.Contains(o.Paths, everything[0]) {
		o.Paths = everything
	}
	return err
}

// readFOSBan leaves out what would only narrow the ban: the content type, and the URL if there are tags.
func readFOSBan(r *Request, o *Order) (err error) {
	if hasTagField(r) {
		err = readTagFields(r, o)
	}
	if err == nil && len(o.Tags) == 0 {
		o.Paths, err = patternsOf(r.Header.Get("X-Url"))
	}
	o.Hosts.Unnamed = true
	if hosts, given := r.Header.Lookup("X-Host"); given && err == nil {
		o.Hosts, err = hostsOf(hosts)
	}
	return err
}
