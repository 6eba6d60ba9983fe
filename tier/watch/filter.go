package watch

import (
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"tiercache/tier/glob"
	"tiercache/tier/rules"
	"tiercache/tier/vhost"
)

// Filter chooses requests. Each list that is not empty must have a member that fits.
type Filter struct {
	Nodes   []string
	Verbose bool

	vhosts   []string
	urls     []string
	statuses []string // such as 404 or 5xx
	results  []string
	clients  []rules.IPRange
}

var statusSyntax = regexp.MustCompile(`^[1-5]([0-9][0-9]|xx)$`)

// ParseFilter reads the parameters vhost, url, status, result, client, node and verbose. All but url may be lists.
func ParseFilter(parameters url.Values) (*Filter, error) {
	list := func(name string) []string {
		return strings.FieldsFunc(strings.Join(parameters[name], ","), func(c rune) bool { return c == ',' || c == ' ' })
	}
	f := &Filter{Nodes: list("node"), Verbose: parameters.Has("verbose")}
	for _, name := range list("vhost") {
		f.vhosts = append(f.vhosts, vhost.Hostname(name))
	}
	for _, pattern := range parameters["url"] {
		if scheme, rest, found := strings.Cut(pattern, "://"); found && !strings.Contains(scheme, "/") {
			pattern = rest
		}
		if !strings.ContainsAny(pattern, "/*") {
			return nil, fmt.Errorf("url: expected a pattern such as /img/* or HOST/img/*, got %.80q", pattern)
		}
		f.urls = append(f.urls, pattern)
	}
	for _, status := range list("status") {
		f.statuses = append(f.statuses, strings.ToLower(status))
		if !statusSyntax.MatchString(strings.ToLower(status)) {
			return nil, fmt.Errorf("status: expected one such as 404 or 5xx, got %.80q", status)
		}
	}
	for _, name := range list("result") {
		results := resultsNamed(name)
		if len(results) == 0 {
			return nil, fmt.Errorf("result: expected hit, miss or a value of X-Cache, got %.80q", name)
		}
		f.results = append(f.results, results...)
	}
	for _, text := range list("client") {
		addresses, err := rules.ParseIPRange(text)
		if err != nil {
			return nil, fmt.Errorf("client: %w", err)
		}
		f.clients = append(f.clients, addresses)
	}
	return f, nil
}

// resultsNamed takes hit and miss for all of their kind.
func resultsNamed(name string) (results []string) {
	name = strings.ToUpper(name)
	for result := range vhost.Result(vhost.ResultCount) {
		if text := result.String(); text == name || text == "TCP_"+name || (name == "HIT" || name == "MISS") && strings.HasSuffix(text, name) {
			results = append(results, text)
		}
	}
	return results
}

func anyFits[T any](list []T, fits func(T) bool) bool {
	return len(list) == 0 || slices.ContainsFunc(list, fits)
}

func (f *Filter) takes(r *Request) bool {
	return anyFits(f.vhosts, func(name string) bool {
		return r.Vhost != nil && r.Vhost.HasName(name) || vhost.Hostname(r.Host) == name
	}) &&
		anyFits(f.results, func(result string) bool { return result == r.Outcome.Result.String() }) &&
		anyFits(f.clients, func(addresses rules.IPRange) bool { return addresses.Contains(r.Client.Client) }) &&
		anyFits(f.statuses, func(status string) bool {
			return strings.HasPrefix(strconv.Itoa(r.Status), strings.TrimRight(status, "x"))
		}) &&
		anyFits(f.urls, func(pattern string) bool { return matchesURL(pattern, r) })
}

// matchesURL holds a pattern against the masked URL, lest it be used to guess a secret.
func matchesURL(pattern string, r *Request) bool {
	target := MaskURL(r.Target)
	slash := strings.IndexByte(pattern, '/')
	if slash <= 0 || pattern[0] == '*' {
		return glob.MatchURL(pattern, target)
	}
	host := vhost.Hostname(pattern[:slash])
	return (host == vhost.Hostname(r.Host) || r.Vhost != nil && host == r.Vhost.Name) && glob.MatchURL(pattern[slash:], target)
}
