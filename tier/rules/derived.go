package rules

import "slices"

// Derived is a URL that the cache has made from a client's: a key's URL, or a rewritten one.
//
// The request has been admitted as it was asked, and operators do aim rewrites at URLs that are
// closed to clients. So only a line that the client's own choice of text brings into play can
// still restrict it, and the default does not. A URL that strays from its template gets no such favour.
type Derived struct {
	template *Template // nil for a key's URL
	usual    reading
	others   []reading
	endless  bool // it has too many readings to try
	strays   bool
}

// Derive reads url, which a rewrite has made from template unless that is nil.
func Derive(url string, template *Template, foldCase bool) Derived {
	others, finite := otherReadings(url, foldCase)
	d := Derived{template: template, usual: usualReading(url, foldCase), others: others, endless: !finite, strays: !finite}
	for i := 0; template != nil && i < d.readings(); i++ {
		d.strays = d.strays || !template.fits(d.reading(i))
	}
	return d
}

func (d *Derived) readings() int { return 1 + len(d.others) }

func (d *Derived) reading(i int) *reading {
	if i == 0 {
		return &d.usual
	}
	return &d.others[i-1]
}

func (d *Derived) mayMatch(p *urlPattern) bool {
	for i := range d.readings() {
		if p.matches(d.reading(i)) {
			return true
		}
	}
	return d.endless
}

// excuses reports whether a restricting line owes nothing to the client's choice of text. A nil d excuses nothing.
func (d *Derived) excuses(c condition, r *Request) bool {
	return d != nil && !d.strays && !slices.ContainsFunc(c, func(t term) bool { return d.brings(&t, r) })
}

// brings reports whether a term is a pattern that the derived URL matches by the client's choice.
func (d *Derived) brings(t *term, r *Request) bool {
	if t.kind != byURL || t.negated || !d.mayMatch(t.url) || d.template != nil && d.template.alwaysMatches(t.url, d.usual.fold) {
		return false
	}
	// A pattern that the asked URL matches has had its say, unless the rewrite leaves it to the client to go there again.
	asked := usualReading(r.Target, r.FoldCase)
	return !t.url.matches(&asked) || d.template != nil && !d.template.beginsLike(t.url, d.usual.fold)
}

// Patterns is a digest of a set of URL patterns, the same on every node. Digests add up, and 0 is the empty set.
type Patterns uint64

// stakes gives the patterns by which a line may restrict the derived URL, though the asked one passed.
func (d *Derived) stakes(c condition, r *Request, restricts bool) (sum Patterns) {
	for i := range c {
		if c[i].kind == byURL && (d.strays || restricts && d.brings(&c[i], r)) {
			sum += c[i].url.digest
		}
	}
	return sum
}

// Stakes gives the patterns by which DecideDerived may refuse d to some client. With none, it refuses nobody.
func (a *Access) Stakes(r *Request, d *Derived) (sum Patterns) {
	for i := range a.Rules {
		sum += d.stakes(a.Rules[i].when, r, a.Rules[i].refuses(a.Default))
	}
	return sum
}

// Matching gives the patterns that d matches. Rules treat two URLs with the same ones alike.
func (a *Access) Matching(d *Derived) (sum Patterns) {
	for i := range a.Rules {
		for _, t := range a.Rules[i].when {
			if t.kind == byURL && d.mayMatch(t.url) {
				sum += t.url.digest
			}
		}
	}
	return sum
}

// DecideDerived is Decide for a URL made from that of r, which has been allowed.
func (a *Access) DecideDerived(r *Request, d *Derived) Decision {
	if d.endless {
		return a.decision(Deny)
	}
	for _, r := range nameSpellings(r) {
		for i := 0; r != nil && i < d.readings(); i++ {
			if decision := a.decide(&subject{r, *d.reading(i), true}, d); decision.Action != Allow {
				return decision
			}
		}
	}
	return Decision{}
}

// Stakes gives the patterns by which AppliesToDerived may hold for some client.
func (b *Bypass) Stakes(r *Request, d *Derived) (sum Patterns) {
	for i := range b.Rules {
		sum += d.stakes(b.Rules[i].when, r, b.Rules[i].bypasses(b.byDefault(r.Method)))
	}
	return sum
}

// AppliesToDerived is Applies for a URL made from that of r, which is not bypassed.
func (b *Bypass) AppliesToDerived(r *Request, d *Derived) bool {
	for _, r := range nameSpellings(r) {
		for i := 0; r != nil && i < d.readings(); i++ {
			if b.decide(&subject{r, *d.reading(i), true}, b.byDefault(r.Method), d) {
				return true
			}
		}
	}
	return d.endless
}
