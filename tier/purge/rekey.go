package purge

import (
	"context"
	"errors"
	"io/fs"
	"math"
	"slices"
	"strings"
	"time"
	"unicode"
)

// A purge reaches the keys that its target has at the time. Other key settings give the target other keys,
// under which an older entry may lie: store /A, fold case, purge /A (now /a), unfold, and /A is back.
// So a change of those settings first takes every purge in the journal again, under the keys that it is about to get.

const (
	// maxRetaken bounds the purges that one change takes again. Past it, every entry is revalidated instead.
	maxRetaken = 100_000
	// maxKeyChanges bounds the changes whose positions are remembered.
	maxKeyChanges = 64
	rekeyTimeout  = 2 * time.Second
)

// siteKeys is what decides the keys of one vhost, as state.json has it.
type siteKeys struct {
	Name  string `json:"name"`
	Hosts string `json:"hosts"`
	URLs  string `json:"urls"`
	// Untagged says that entries of an earlier release may hold the response to another URL than their key's.
	Untagged bool `json:"untagged,omitempty"`
}

// Rekey calls install, which must put the sites of next in force, once nothing that was purged can come back under them.
func (s *Service) Rekey(next Sites, install func()) error {
	saved := s.journal.readState()
	r := retake{sites: next, planned: map[string]bool{}, before: map[string]siteKeys{}, firstChange: math.MaxUint64}
	if len(saved.KeyChanges) > 0 {
		r.firstChange = saved.KeyChanges[0]
	}
	keys, changed := r.compare(saved.Keys, s.env.Store.Loading() || s.env.Store.Stats().Objects > 0)
	if !changed {
		install()
		if saved.Keys == nil { // a store from an earlier release is taken as having the present settings
			s.warnUnsaved(s.journal.update(func(saved *state) { saved.Keys = keys }))
		}
		return nil
	}
	// Most of the journal is read while purges go on.
	if err := r.read(s.journal); err != nil {
		return err
	}
	s.order.Lock()
	defer s.order.Unlock()
	if err := r.read(s.journal); err != nil {
		return err
	}
	s.rekeyedAfter.Store(s.fences.Position())
	s.keyEpoch.Add(1)
	defer s.keyEpoch.Add(1)
	b, err := s.enact(r.records)
	if err != nil {
		return err
	}
	go s.sweep(b)
	s.warnUnsaved(s.saveKeys(keys, len(r.records) == maxRetaken))
	install()
	return nil
}

// KeyEpoch must be read before a request is routed. It is odd during a change of key settings.
func (s *Service) KeyEpoch() uint64 { return s.keyEpoch.Load() }

// KeysChanged reports whether a request that read an epoch may have been routed under settings that no longer hold.
func (s *Service) KeysChanged(keyEpoch uint64) bool {
	return keyEpoch%2 == 1 || keyEpoch != s.keyEpoch.Load()
}

// FetchPosition is the position that a fetch may carry. The race: a request is routed under the old settings, the purges are
// taken again, and it then fetches what they were meant for, from a parent that still has it. So it counts as older than they.
func (s *Service) FetchPosition(keyEpoch, position uint64) uint64 {
	if !s.KeysChanged(keyEpoch) {
		return position
	}
	return min(position, s.rekeyedAfter.Load())
}

// warnUnsaved: what could not be written is in force all the same, and is written with the next change of the state.
func (s *Service) warnUnsaved(err error) {
	if err != nil {
		s.env.Log.Warn().Err(err).Msg("cannot save the key settings")
	}
}

// saveKeys also covers the purges that cannot be taken again. One that has been pruned may have
// missed an entry from before an earlier change, and that entry may be about to come back into reach.
func (s *Service) saveKeys(keys []siteKeys, overflowed bool) error {
	ctx, cancel := context.WithTimeout(s.ctx, rekeyTimeout)
	defer cancel()
	err := s.journal.awaitDurable(ctx)
	saved := s.journal.readState()
	changes, doubted := append(slices.Clone(saved.KeyChanges), s.fences.Position()), 0
	for doubted < len(changes) && (overflowed || changes[doubted] < saved.MissingUpTo || len(changes)-doubted > maxKeyChanges) {
		doubted++
	}
	if doubted > 0 {
		err = errors.Join(err, s.doubtBefore(changes[doubted-1]+1))
	}
	if overflowed {
		doubted-- // this change is still to be remembered
	}
	return errors.Join(err, s.journal.update(func(saved *state) { saved.Keys, saved.KeyChanges = keys, changes[doubted:] }))
}

// retake gathers the records that a change of key settings calls for.
type retake struct {
	sites   Sites
	upTo    uint64 // the position to which the journal has been read
	records []*journalRecord
	planned map[string]bool

	before      map[string]siteKeys
	rehosted    []Site          // the new sites, and those whose hosts change
	settled     map[string]bool // the names of the others
	firstChange uint64          // a purge after it may have missed what is about to come back into reach
}

// compare describes the new sites, and reports whether any request gets another key than under old.
func (r *retake) compare(old []siteKeys, hasObjects bool) (keys []siteKeys, changed bool) {
	for _, k := range old {
		r.before[k.Name] = k
	}
	r.settled = map[string]bool{}
	for _, site := range r.sites.All() {
		k, was := siteKeys{Name: site.Name, Hosts: site.Hosts, URLs: site.Key.URLRules()}, r.before[site.Name]
		r.settled[site.Name] = k.Hosts == was.Hosts
		if k.Hosts != was.Hosts {
			r.rehosted = append(r.rehosted, site)
		}
		k.Untagged = old == nil && hasObjects && site.WholeClientRequest || was.Untagged && was.URLs == k.URLs
		if was.Untagged && !k.Untagged {
			r.add(entry{command: HardPurge, vhost: site.Name, patterns: []string{"/*"}})
		}
		keys, changed = append(keys, k), changed || k != was
	}
	return keys, old != nil && (changed || len(keys) != len(old))
}

func (r *retake) read(j *Journal) error {
	from := r.upTo
	visit := func(past *journalRecord) {
		if past.position > from && past.issuer != nobody && !past.void && !past.reset {
			r.retake(&past.entry, past.position > r.firstChange)
		}
		r.upTo = max(r.upTo, past.position)
	}
	for _, f := range j.filesAfter(from) {
		for _, past := range f.records {
			visit(past)
		}
		if f.records == nil {
			// One that was pruned just now has raised MissingUpTo.
			if _, err := readFile(f.path, visit, func() {}); err != nil && !errors.Is(err, fs.ErrNotExist) {
				return err
			}
		}
	}
	return nil
}

// retake adds what a past entry means under the new sites, and did not mean then.
// One that came after an earlier change may also have stood for other spellings and other names.
func (r *retake) retake(past *entry, afterChange bool) {
	sites := past.sitesIn(r.sites)
	if afterChange && slices.ContainsFunc(past.vhosts(), func(name string) bool { return name != "" && !r.settled[name] }) {
		sites = append(sites, r.rehosted...)
	}
	for _, site := range sites {
		rules := *site.Key
		// Collective gives no request another key, but takes in the queries that other rules may have left out.
		rules.Collective = afterChange && rules.URLRules() != r.before[site.Name].URLs
		e := entry{command: past.command, vhost: site.Name, target: past.target, tag: past.tag}
		e.widen(&rules)
		if rules.Collective {
			e.urls, e.patterns = nil, foldedPatterns(slices.Concat(e.urls, e.patterns))
		}
		if slices.Contains(past.vhosts(), site.Name) {
			e.tag = ""
			e.urls = slices.DeleteFunc(e.urls, func(url string) bool { return slices.Contains(past.urls, url) })
			e.patterns = slices.DeleteFunc(e.patterns, func(pattern string) bool { return slices.Contains(past.patterns, pattern) })
		}
		if e.command == ExpireAfter {
			e.command = Expire // its deadline could lengthen the life of what was stored since
		}
		if e.tag != "" || len(e.urls)+len(e.patterns) > 0 {
			r.add(e)
		}
	}
}

func (r *retake) add(e entry) {
	e.entryID = entryID{nobody, 1}
	if name := string(e.appendTo(nil)); !r.planned[name] && len(r.records) < maxRetaken {
		r.planned[name], r.records = true, append(r.records, &journalRecord{entry: e})
	}
}

// filesAfter copies the files that have records past a position.
func (j *Journal) filesAfter(position uint64) (files []journalFile) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, f := range j.files {
		if f.ends > position {
			files = append(files, journalFile{path: f.path, records: f.records})
		}
	}
	return files
}

// foldedPatterns has patterns match in any case.
func foldedPatterns(patterns []string) []string {
	for i, pattern := range patterns {
		if strings.ContainsFunc(pattern, unicode.IsLetter) {
			patterns[i] = foldMark + strings.ToLower(pattern)
		}
	}
	return patterns
}
