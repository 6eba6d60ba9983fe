package config

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"tiercache/tier/coding"
	"tiercache/tier/header"
	"tiercache/tier/object"
	"tiercache/tier/origin"
	"tiercache/tier/text"
	"tiercache/tier/vhost"
)

func (c *Config) checkVhosts(r *report, defaults *vhost.Options) {
	r.expect(len(c.Vhosts) > 0, vhostsKey, "at least one vhost, or the flag --origin URL")
	vhostCheck{r, defaultsKey}.settings(defaults)
	owners, fallback := map[string]int{}, -1
	for i := range c.Vhosts {
		v, check := &c.Vhosts[i], vhostCheck{r, itemKey(vhostsKey, i)}
		claim := func(host *string, key string, wildcards bool) {
			*host = strings.ToLower(strings.TrimSuffix(*host, "."))
			if expected := hostProblem(*host, wildcards); expected != "" {
				check.expect(false, key, fmt.Sprintf("%s, got %q", expected, *host))
			} else if owner, taken := owners[*host]; taken && owner != i {
				check.expect(false, key, fmt.Sprintf("each host once, but %s also belongs to %s", *host, c.vhostTitle(owner)))
			} else {
				owners[*host] = i
			}
		}
		claim(&v.Name, "name", false)
		for j := range v.Aliases {
			claim(&v.Aliases[j], itemKey("aliases", j), true)
		}
		if v.Default && fallback >= 0 {
			check.expect(false, "default", fmt.Sprintf("one default vhost, but %s is one too", c.vhostTitle(fallback)))
		} else if v.Default {
			fallback = i
		}
		check.settings(v)
		check.upstream(c, v)
	}
	for i := range c.Vhosts {
		vhostCheck{r, itemKey(vhostsKey, i)}.routes(c, &c.Vhosts[i])
	}
}

func (c *Config) vhostTitle(i int) string {
	return fmt.Sprintf("%s (%s)", itemKey(vhostsKey, i), c.Vhosts[i].Name)
}

var hostSyntax = regexp.MustCompile(`^(?:[a-z0-9_*-]+(?:\.[a-z0-9_*-]+)*|\[[0-9a-f:.]+\])$`)

// hostProblem says what was expected in place of host, or nothing for a good one.
func hostProblem(host string, wildcards bool) string {
	switch {
	case strings.Contains(host, "/"):
		return "a host name without a scheme or path"
	case strings.Contains(host, "*") && !wildcards:
		return "a host name without * (wildcards go in aliases)"
	case !hostSyntax.MatchString(host) || len(host) > 253:
		return "a host name in ASCII, without a port"
	}
	return ""
}

// vhostCheck reports on one vhost, or on the defaults.
type vhostCheck struct {
	report *report
	key    string
}

// writtenAt gives the whole key of a setting: in the defaults, if the vhost has it from there.
func (c vhostCheck) writtenAt(key string) string {
	setting, _, _ := strings.Cut(key, "[")
	inherited := subKey(defaultsKey, setting)
	if !c.report.written(subKey(c.key, setting)) && (c.report.written(inherited) || c.report.unread[inherited]) {
		return subKey(defaultsKey, key)
	}
	return subKey(c.key, key)
}

func (c vhostCheck) expect(ok bool, key, expected string) {
	if !ok {
		c.report.expect(false, c.writtenAt(key), expected)
	}
}

func (c vhostCheck) status(status, lowest int, key string) {
	c.expect(lowest <= status && status <= 599, key, fmt.Sprintf("a status from %d to 599, got %d", lowest, status))
}

func (c vhostCheck) settings(v *vhost.Options) {
	for i, entry := range v.TTL.Priority {
		first := slices.Index(v.TTL.Priority, entry)
		unread := c.report.unread[c.writtenAt(itemKey("ttl.priority", first))]
		c.expect(first == i || unread, itemKey("ttl.priority", i), fmt.Sprintf("each entry once, got %s again", entry))
	}
	c.names(v.Key.IgnoreParams, "key.ignore_params", "a parameter's name or a * pattern", isParamPattern)
	c.names(v.Key.OnlyParams, "key.only_params", "a parameter's name or a * pattern", isParamPattern)
	c.names(v.Key.Headers, "key.headers", "the name of an end-to-end field other than Host, Range and the conditions", isKeyField)
	c.names(v.Key.Cookies, "key.cookies", "a cookie's name or a * pattern", isCookiePattern)
	c.names(v.TTL.IgnoreCookies, "ttl.ignore_cookies", "a cookie's name or a * pattern", isCookiePattern)
	c.names(v.TTL.CredentialHeaders, "ttl.credential_headers", "a field's name", isFieldName)
	c.names(v.Purge.TagHeaders, "purge.tag_headers", "a field's name", isFieldName)
	c.expect(v.Purge.URLPrefix == "" || urlPrefixSyntax.MatchString(v.Purge.URLPrefix), "purge.url_prefix", fmt.Sprintf("a path such as /purge, got %q", v.Purge.URLPrefix))
	c.status(v.Purge.NoTargetStatus, 200, "purge.no_target_status")
	c.status(v.Access.DenialStatus, 200, "access.denial_status")
	c.expect(v.Bypass.ConnectTimeout > 0, "bypass.connect_timeout", aboveZero)
	c.expect(v.Bypass.ReceiveTimeout > 0, "bypass.receive_timeout", aboveZero)
	c.expect(v.PostCache.MaxBody <= largestCachedPost, "post_cache.max_body", "at most 64MiB, since the body is held in memory")
	c.expect(v.Throttle.Ratio > 0, "throttle.ratio", "a percentage above zero")
	c.compress(&v.Compress)
	c.origin(&v.Origin)
}

func (c vhostCheck) compress(o *coding.Options) {
	c.names(o.Types, "compress.types", "a media type such as text/html, with one * at most", coding.ValidType)
	c.expect(o.MaxSize > 0 && o.MaxSize <= coding.SizeLimit, "compress.max_size", "a size above zero and at most 32MiB, since a body is compressed in memory")
	c.expect(o.MinSize <= o.MaxSize, "compress.min_size", "at most compress.max_size")
	c.expect(len(o.Encodings) > 0 || !o.Enabled, "compress.encodings", "at least one of br, zstd and gzip")
}

func (c vhostCheck) names(names []string, key, expected string, valid func(string) bool) {
	for i, name := range names {
		c.expect(valid(name) && text.CheckVisible(name) == nil, itemKey(key, i), fmt.Sprintf("%s, got %q", expected, name))
	}
}

var urlPrefixSyntax = regexp.MustCompile(`^(/[A-Za-z0-9._~-]+)+/?$`)

func isParamPattern(name string) bool  { return name != "" && !strings.ContainsAny(name, "=&? ") }
func isCookiePattern(name string) bool { return name != "" && !strings.ContainsAny(name, "=;, \t") }
func isFieldName(name string) bool     { return header.ValidName(name) && !strings.Contains(name, "*") }

// isKeyField leaves out the fields that a fetch for the store never has, or that differ from node to node.
func isKeyField(name string) bool {
	fields := header.List{{Name: name}}
	fields.DropHopByHop()
	fields.Del("Host", "Via", "Content-Length", "Expect")
	fields.DelSpellings(object.ConditionFields...)
	return isFieldName(name) && len(fields) == 1
}

const largestCachedPost = 64 << 20

func (c vhostCheck) origin(o *origin.Options) {
	for _, err := range joined(o.Validate()) {
		invalid, ok := errors.AsType[*origin.OptionError](err)
		switch {
		case !ok:
			c.report.fault(subKey(c.key, "origin"), err.Error())
		case invalid.Key == "standby" && c.key == defaultsKey: // the vhosts may bring the addresses
		default:
			c.report.fault(c.writtenAt("origin."+invalid.Key), invalid.Err.Error())
		}
	}
}

// joined is the inverse of errors.Join.
func joined(err error) []error {
	if several, ok := err.(interface{ Unwrap() []error }); ok {
		return several.Unwrap()
	}
	if err != nil {
		return []error{err}
	}
	return nil
}

// upstream checks that the vhost has somewhere to send a miss.
func (c vhostCheck) upstream(node *Config, v *vhost.Options) {
	if len(v.Origin.Addresses) > 0 || c.report.unread["role"] {
		return
	}
	const key = "origin.addresses"
	switch {
	case node.Role == Parent:
		c.expect(false, key, "at least one address, since this node is a parent")
	case !v.Distribution:
		c.expect(false, key, "at least one address, since distribution is off")
	default:
		c.expect(node.Clustered() || c.report.unread["cluster.secret"], key, "at least one address, or cluster.secret so that this child can find parents")
	}
}
