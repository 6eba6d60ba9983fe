package warm

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync"
)

// MaxConcurrency is the most requests that a Run may have open.
const MaxConcurrency = 1024

// Outcome is what became of one URL on one node.
type Outcome string

// The outcomes.
const (
	Loaded     Outcome = "loaded"
	Cached     Outcome = "cached" // it was there already
	NotStored  Outcome = "not stored"
	Redirected Outcome = "redirected"
	Failed     Outcome = "failed"
)

// Result is one request.
type Result struct {
	URL     string  `json:"url"`
	Node    string  `json:"node"`
	Outcome Outcome `json:"outcome"`
	Reason  string  `json:"reason"`
	Bytes   int64   `json:"-"`
}

// Run asks each node for each URL.
type Run struct {
	Nodes       []*Node
	URLs        []URL
	Fields      http.Header
	Concurrency int
}

// Start delivers a result for each request, and closes the channel after the last. The
// requests that ctx cuts short give none.
func (r Run) Start(ctx context.Context) <-chan Result {
	results := make(chan Result, r.Concurrency)
	go func() {
		var requests sync.WaitGroup
		defer close(results)
		defer requests.Wait()
		slots := make(chan struct{}, r.Concurrency)
		for _, u := range r.URLs {
			for _, node := range r.Nodes {
				slots <- struct{}{}
				if ctx.Err() != nil {
					return
				}
				requests.Go(func() {
					defer func() { <-slots }()
					if result := node.load(ctx, u, r.Fields); ctx.Err() == nil {
						results <- result
					}
				})
			}
		}
	}()
	return results
}

func (n *Node) load(ctx context.Context, u URL, fields http.Header) Result {
	result := Result{URL: u.String(), Node: n.String(), Outcome: Failed}
	resp, err := n.get(ctx, u, fields)
	if err != nil {
		result.Reason = err.Error()
		return result
	}
	defer resp.Body.Close()
	result.Bytes, err = io.Copy(io.Discard, resp.Body)
	if err != nil {
		result.Reason = "the body broke off: " + err.Error()
		return result
	}
	result.Outcome, result.Reason = outcomeOf(resp)
	return result
}

func outcomeOf(resp *http.Response) (outcome Outcome, reason string) {
	xCache, own := resp.Header.Get("X-Cache"), lastCacheStatus(resp.Header)
	switch {
	case resp.StatusCode >= 400:
		return Failed, describeStatus(resp)
	case resp.StatusCode >= 300:
		return Redirected, describeStatus(resp)
	case xCache == "TCP_REF_FAIL_HIT":
		return Failed, "upstream is unreachable, and the stale entry was served"
	case strings.HasSuffix(xCache, "_HIT"), own.hit:
		return Cached, ""
	case own.stored:
		return Loaded, ""
	}
	return NotStored, cmp.Or(own.detail, own.forward, "the response has no Cache-Status")
}

func describeStatus(resp *http.Response) string {
	text := strings.TrimSpace(fmt.Sprintf("%d %s", resp.StatusCode, http.StatusText(resp.StatusCode)))
	if why := lastCacheStatus(resp.Header).detail; resp.Header.Get("X-Cache") == "TCP_ERROR" && why != "" {
		return text + ": " + why
	}
	if location := resp.Header.Get("Location"); location != "" {
		return fmt.Sprintf("%s to %.200s", text, location)
	}
	return text
}

// cacheStatus is one member of Cache-Status.
type cacheStatus struct {
	hit, stored     bool
	forward, detail string
}

// lastCacheStatus reads the member of the node that was asked. It has no quoted commas or semicolons.
func lastCacheStatus(fields http.Header) (own cacheStatus) {
	all := strings.Join(fields.Values("Cache-Status"), ",")
	_, parameters, _ := strings.Cut(all[strings.LastIndexByte(all, ',')+1:], ";")
	for parameter := range strings.SplitSeq(parameters, ";") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(parameter), "="); name {
		case "hit":
			own.hit = true
		case "stored", "collapsed":
			own.stored = true
		case "fwd":
			own.forward = value
		case "detail":
			own.detail = fmt.Sprintf("%.200s", strings.Trim(value, `"`))
		}
	}
	return own
}
