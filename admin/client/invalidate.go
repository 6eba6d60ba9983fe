package client

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"tiercache/admin"
	"tiercache/tier/purge"
)

// maxBatch is the encoded targets of one call. It leaves room for tags in the API's 1 MiB.
const maxBatch = 512 << 10

// Invalidation is what to invalidate, and how.
type Invalidation struct {
	Command string        // purge, expire, expireafter or hardpurge
	After   time.Duration // for expireafter
	Targets []string      // each may be a list, as in the API
	Tags    []string
	Vhost   string // narrows Tags, and is the host of targets before any that names one
}

// Outcome is the API's reply, summed over the calls that were needed.
type Outcome = admin.Envelope[purge.Report]

// Invalidate makes as many calls as the targets need, and stops at the first that fails.
func (c *Client) Invalidate(ctx context.Context, what Invalidation) (Outcome, error) {
	sum := Outcome{Method: what.Command, Status: admin.StatusOK, Result: &purge.Report{Nodes: []purge.NodeReport{}}}
	targets, done := standAlone(what.Targets), 0
	for i, batch := range batches(targets) {
		parameters := url.Values{"url": batch}
		if i == 0 {
			parameters["tag"] = what.Tags
		}
		if what.Vhost != "" {
			parameters.Set("vhost", what.Vhost)
		}
		if what.After > 0 {
			parameters.Set("sec", strconv.FormatInt(int64(what.After/time.Second), 10))
		}
		if err := c.invalidateBatch(ctx, parameters, &sum); err != nil {
			if done > 0 {
				err = fmt.Errorf("after the first %d of %d targets: %w", done, len(targets), err)
			}
			return Outcome{}, err
		}
		done += len(batch)
	}
	return sum, nil
}

func (c *Client) invalidateBatch(ctx context.Context, parameters url.Values, sum *Outcome) error {
	status, body, err := c.post(ctx, "/command/"+sum.Method, parameters)
	if err != nil {
		return err
	}
	if status == http.StatusNoContent || status == http.StatusNotModified {
		// As purge.no_target_status, these say that nothing matched, and carry no body.
		// Any server may send one, though, so make sure of whom we asked.
		_, err := call[admin.Listeners](ctx, c, "/monitoring/listeners", nil)
		return err
	}
	reply, err := open[purge.Report](c, status, body)
	if err == nil {
		add(sum, reply)
	}
	return err
}

// add counts a node as acknowledged only while it has acknowledged every call that listed it.
func add(sum *Outcome, reply Outcome) {
	sum.Version = reply.Version
	if reply.Status == admin.StatusPartial {
		sum.Status = admin.StatusPartial
	}
	total, part := sum.Result, reply.Result
	total.Count, total.Size, total.Time = total.Count+part.Count, total.Size+part.Size, total.Time+part.Time
	total.Incomplete = total.Incomplete || part.Incomplete
	for _, node := range part.Nodes {
		i := slices.IndexFunc(total.Nodes, func(n purge.NodeReport) bool { return n.Name == node.Name })
		if i < 0 {
			total.Nodes = append(total.Nodes, node)
			continue
		}
		n := &total.Nodes[i]
		n.Count, n.Size = n.Count+node.Count, n.Size+node.Size
		n.Acked, n.Incomplete = n.Acked && node.Acked, n.Incomplete || node.Incomplete
	}
}

// standAlone splits lists and gives each bare path the host before it, so that a call may begin anywhere.
func standAlone(lists []string) []string {
	var targets []string
	host := ""
	for _, list := range lists {
		for target := range strings.FieldsFuncSeq(list, func(c rune) bool { return c == '|' || c == '\n' || c == '\r' }) {
			target = strings.Trim(target, " \t")
			switch {
			case target == "":
				continue
			case target[0] == '/':
				target = host + target
			default:
				host = hostOf(target)
			}
			targets = append(targets, withoutFragment(target))
		}
	}
	return targets
}

func hostOf(target string) string {
	if scheme, rest, found := strings.Cut(target, "://"); found && !strings.Contains(scheme, "/") {
		target = rest
	}
	host, _, _ := strings.Cut(target, "/")
	return host
}

// batches always gives at least one, for a call that has only tags.
func batches(targets []string) [][]string {
	var all [][]string
	start, size := 0, 0
	for i, target := range targets {
		length := len("&url=") + len(url.QueryEscape(target))
		if size+length > maxBatch && i > start {
			all, start, size = append(all, targets[start:i]), i, 0
		}
		size += length
	}
	return append(all, targets[start:])
}
