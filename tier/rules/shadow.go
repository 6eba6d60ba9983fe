package rules

import (
	"slices"

	"tiercache/tier/glob"
)

// mostShadowing bounds the work for a list of many thousand addresses: only so many of its first lines are held against the rest.
const mostShadowing = 1000

// Shadow is a line that never decides, since an earlier one takes all its requests. Both are indexes.
type Shadow struct{ Line, By int }

// Shadows looks through a list in which the first match decides. It passes over lines whose conditions it cannot read.
func Shadows(lines []string) []Shadow {
	var shadows []Shadow
	conditions := make([]condition, len(lines))
	for i, line := range lines {
		if fields, err := Fields(line); err == nil {
			conditions[i], _ = parseCondition(fields[0])
		}
		by := slices.IndexFunc(conditions[:min(i, mostShadowing)], func(earlier condition) bool { return earlier.follows(conditions[i]) })
		if by >= 0 {
			shadows = append(shadows, Shadow{i, by})
		}
	}
	return shadows
}

// Shadows lists the lines that first_only keeps from ever applying.
func (h *Headers) Shadows() []Shadow {
	var shadows []Shadow
	for i := 0; i < len(h.Rules) && h.FirstOnly; i++ {
		later := &h.Rules[i]
		by := slices.IndexFunc(h.Rules[:min(i, mostShadowing)], func(earlier HeaderRule) bool {
			return earlier.target == later.target && !earlier.storedOnly && !earlier.needsTTL &&
				earlier.takesStatus(later.status) && earlier.when.follows(later.when)
		})
		if by >= 0 {
			shadows = append(shadows, Shadow{i, by})
		}
	}
	return shadows
}

// follows reports whether c is sure to hold whenever other does.
func (c condition) follows(other condition) bool {
	for i := range c {
		t := &c[i]
		implied := !t.negated && t.includes(&term{}) || slices.ContainsFunc(other, func(o term) bool {
			return o.negated == t.negated && (!t.negated && t.includes(&o) || t.negated && o.includes(t))
		})
		if !implied {
			return false
		}
	}
	return c != nil && other != nil
}

// includes reports whether t matches all that other does, negation apart. Only a star matches another pattern's star.
func (t *term) includes(other *term) bool {
	switch {
	case t.kind == anyRequest, t.kind == byURL && !t.url.hasQuery && t.url.paths[exactCase][0] == "/*":
		return true
	case t.kind == byHeader && other.kind == byHeaderValue:
		return t.name == other.name
	case t.kind != other.kind:
		return false
	case t.kind == byURL:
		return t.url.matches(&reading{other.url.paths[exactCase][0], other.url.query[exactCase], other.url.hasQuery, exactCase})
	case t.kind == byIP:
		return t.ips.Contains(other.ips.First) && t.ips.Contains(other.ips.Last)
	case t.kind == byCookie:
		return glob.Match(t.cookie.name, other.cookie.name) && glob.Match(t.cookie.value, other.cookie.value)
	}
	return t.name == other.name && glob.Match(t.value, other.value)
}
