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
var looksLikeRegex = regexp.MustCompile(`\\[.\-d/]|[\])][*+]|\(\?:|[/(]\.[*+]`)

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
	err := readURL(r, o)
	// ngx_cache_purge takes any method below its prefix.
	if rest, found := strings.CutPrefix(r.Target, strings.TrimSuffix(r.URLPrefix, "/")+"/"); found && r.URLPrefix != "" {
		o.Paths = append(o.Paths, "/"+rest)
	}
	return err
}

func readByPurgeMethod(r *Request, o *Order) error {
	switch method := r.Header.Get("X-Purge-Method"); strings.ToLower(method) {
	case "default", "exact":
		return readURL(r, o)
	case "regex":
		o.Paths, o.Hosts.Unnamed = patternsFromRoot(r.Target), r.Host != Site
		if !strings.HasSuffix(r.Target, ".*") { // its ? or + may be a URL's own
			o.Paths = append(o.Paths, r.Target)
		}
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
		if !strings.ContainsAny(prefix, `\[(|*+$`) && !strings.HasSuffix(prefix, "/?") {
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
	case strings.Contains(r.Target, ".*") || looksLikeRegex.MatchString(r.Target),
		strings.Contains(r.Target, "*") && strings.ContainsAny(r.Target, `\[(|$`):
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
		err = readTags(r, o)
	}
	if err == nil && len(o.Tags) == 0 {
		o.Paths, err = patternsOf(anyIn(r, "X-Url"))
	}
	o.Hosts.Unnamed = true
	if r.Header.Has("X-Host") && err == nil {
		o.Hosts, err = hostsOf(anyIn(r, "X-Host"))
	}
	return err
}

// anyIn makes one regex of a field's lines.
func anyIn(r *Request, name string) string { return strings.Join(valuesOf(r, []string{name}), "|") }
