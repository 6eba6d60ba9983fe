package purge

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"tiercache/tier/key"
	"tiercache/tier/signing"
)

// maxTarget is three times the longest request target, since each byte may come escaped.
const maxTarget = 24 << 10

// callPlan is the entries that a call comes to, not yet numbered.
type callPlan struct {
	sites          Sites
	call           *Call
	entries        []entry
	planned        map[string]bool
	noTargetStatus int // of the first vhost named
}

func planCall(sites Sites, call *Call) (*callPlan, error) {
	p := &callPlan{sites: sites, call: call, planned: map[string]bool{}}
	for _, list := range call.Targets {
		targets := []string{list}
		if !call.Literal {
			targets = splitList(list)
		}
		if err := p.addTargets(targets); err != nil {
			return nil, err
		}
	}
	for _, list := range call.Raw {
		if err := p.addRaw(list); err != nil {
			return nil, err
		}
	}
	for _, tag := range call.Tags {
		if err := p.addTag(tag); err != nil {
			return nil, err
		}
	}
	if len(p.entries) == 0 {
		return nil, &Refusal{http.StatusBadRequest, "the call names no target"}
	}
	return p, nil
}

// addRaw takes every reading of a list: as it is, and decoded with + as itself and as a
// space. One that makes no sense is not the one that was meant.
func (p *callPlan) addRaw(list string) error {
	err := p.addTargets(splitList(list))
	for _, decode := range [...]func(string) (string, error){url.PathUnescape, url.QueryUnescape} {
		decoded, undecodable := decode(list)
		if undecodable != nil || decoded == list || isForbidden(err) {
			continue
		}
		if other := p.addTargets(splitList(decoded)); other == nil || isForbidden(other) {
			err = other
		}
	}
	return err
}

func isForbidden(err error) bool {
	refusal, ok := errors.AsType[*Refusal](err)
	return ok && refusal.Status == http.StatusForbidden
}

// addTargets adds all of a list or none of it.
func (p *callPlan) addTargets(targets []string) error {
	if len(targets) == 0 {
		return &Refusal{http.StatusBadRequest, "url= is empty"}
	}
	entries, status, host := make([]entry, len(targets)), 0, p.call.Vhost
	for i, target := range targets {
		named, path, err := splitTarget(target)
		if err != nil {
			return err
		}
		host = cmp.Or(named, host)
		if host == "" {
			return malformed("the target %q has no host", target)
		}
		site, found := p.sites.Site(host)
		if !found {
			return malformed("no vhost takes the host %q", host)
		}
		path = signing.WithoutToken(path, site.TokenParam)
		command, err := site.Policy.govern(p.call.Command, scopeUnder(site.Key, path))
		if err != nil {
			return err
		}
		entries[i], status = entry{command: command, vhost: site.Name, host: otherName(host, site), target: key.Normalize(path)}, cmp.Or(status, site.Policy.NoTargetStatus)
		entries[i].widen(site.Key)
	}
	p.noTargetStatus = cmp.Or(p.noTargetStatus, status)
	for _, e := range entries {
		p.add(e)
	}
	return nil
}

// otherName is the host that a caller gave, for nodes that give it to another vhost; or "" if it is the site's name.
func otherName(host string, site Site) string {
	if strings.EqualFold(host, site.Name) {
		return ""
	}
	return strings.Clone(host)
}

func severity(c Command) int {
	return slices.Index([]Command{ExpireAfter, Expire, Purge, HardPurge}, c)
}

func (p *callPlan) add(e entry) {
	if name := e.host + " " + e.vhost + e.target + " " + e.tag; !p.planned[name] {
		p.planned[name], p.entries = true, append(p.entries, e)
	}
}

// splitTarget reads [http[s]://]host/path[?query]. The host may be missing.
func splitTarget(target string) (host, path string, err error) {
	if len(target) > maxTarget {
		return "", "", malformed("the target %q is too long", target)
	}
	rest := target
	if scheme, after, found := strings.Cut(target, "://"); found && !strings.Contains(scheme, "/") {
		if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") || strings.HasPrefix(after, "/") {
			return "", "", malformed("%q is not an http or https URL", target)
		}
		rest = after
	}
	slash := strings.IndexByte(rest, '/')
	if slash < 0 && rest != "" && !strings.ContainsAny(rest, "?% \t*") {
		return "", "", malformed("%q is not of the form host/path; everything of that host is %[1]s/*", target)
	}
	if slash < 0 || strings.ContainsAny(rest[:slash], "?% \t") {
		return "", "", malformed("%q is not of the form host/path", target)
	}
	return rest[:slash], rest[slash:], nil
}

func (p *callPlan) addTag(tag string) error {
	sites := p.sites.All()
	if len(tag) > maxTarget {
		return malformed("the tag %q is too long", tag)
	}
	if p.call.Vhost != "" {
		site, found := p.sites.Site(p.call.Vhost)
		if !found {
			return malformed("no vhost takes the host %q", p.call.Vhost)
		}
		sites = []Site{site}
	}
	entries := make([]entry, len(sites))
	for i, site := range sites {
		command, _ := site.Policy.govern(p.call.Command, scopeOne) // only a root is ever refused
		entries[i], p.noTargetStatus = entry{command: command, vhost: site.Name, host: otherName(p.call.Vhost, site), tag: tag}, cmp.Or(p.noTargetStatus, site.Policy.NoTargetStatus)
	}
	if p.call.Vhost == "" && len(entries) > 0 {
		// The mildest command goes to every vhost, those that only other nodes have too.
		mildest := slices.MinFunc(entries, func(a, b entry) int { return cmp.Compare(severity(a.command), severity(b.command)) }).command
		entries = append(slices.DeleteFunc(entries, func(e entry) bool { return e.command == mildest }), entry{command: mildest, tag: tag})
	}
	for _, e := range entries {
		p.add(e)
	}
	return nil
}
