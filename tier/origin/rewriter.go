package origin

import (
	"math/rand/v2"
	"strings"
	"sync/atomic"

	"github.com/zeebo/xxh3"

	"tiercache/tier/rules"
)

const (
	remembered        = 1 << 14
	rememberedPerSet  = 4
	longestRemembered = 512
)

// Rewriter applies a vhost's url_rewrite. A nil one changes nothing.
type Rewriter struct {
	rewrites []compiledRewrite
	// Rules are held against the rewritten URL on hits too, and a regular expression allocates to give its groups.
	recent [remembered]atomic.Pointer[rewriting]
}

type rewriting struct {
	from string
	to   Rewritten
}

// Rewritten is a URL to ask the origin for.
type Rewritten struct {
	URL      string
	Template *rules.Template // nil when no rewrite matched
	Err      error           // why it must not be sent
}

// NewRewriter takes options that are valid.
func NewRewriter(o *Options) *Rewriter {
	if len(o.URLRewrite) == 0 {
		return nil
	}
	r := new(Rewriter)
	for _, rule := range o.URLRewrite {
		r.rewrites = append(r.rewrites, rule.compile())
	}
	return r
}

// Rewrite applies the first rule that matches url, a path and query.
func (r *Rewriter) Rewrite(url string) Rewritten {
	if r == nil {
		return Rewritten{URL: url}
	}
	hash := xxh3.HashString(url)
	set := r.recent[hash%(remembered/rememberedPerSet)*rememberedPerSet:][:rememberedPerSet]
	slot := &set[rand.N(rememberedPerSet)]
	for i := range set {
		if known := set[i].Load(); known == nil {
			slot = &set[i]
		} else if known.from == url {
			return known.to
		}
	}
	for i := range r.rewrites {
		rewritten, matched := r.rewrites[i].apply(url)
		if !matched {
			continue
		}
		if len(url) <= longestRemembered {
			slot.Store(&rewriting{strings.Clone(url), rewritten})
		}
		return rewritten
	}
	return Rewritten{URL: url}
}
