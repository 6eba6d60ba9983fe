package main

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/tier/units"
)

func infoCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "info URL",
		Short: "Show a URL's key, its state on each node, and why it was not stored",
		Long: `Show a URL's cache key, the parent that owns it, each node's cached entries, and why it was last not stored.
Looking is not a hit, and fetches nothing.

Exit status: 0 if some node has a cached entry; 4 if none has; 3 if some node did not answer; 1 if the call failed.`,
		Example:           "  tiercache info www.example.com/logo.png\n  tiercache info --json 'https://www.example.com/list?page=2'",
		Args:              oneArgument("a URL"),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	return f.bind(cmd, func(cmd *cobra.Command, api *client.Client, args []string) error {
		if strings.HasPrefix(args[0], "/") {
			return misuse("expected a URL with its host, such as www.example.com%s", args[0])
		}
		reply, err := api.Inspect(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		return finish(cmd, &f, reply, describeInspection(reply.Result), inspectionStatus(reply.Result.Nodes))
	})
}

func inspectionStatus(nodes []admin.NodeEntries) exitStatus {
	switch {
	case slices.ContainsFunc(nodes, func(n admin.NodeEntries) bool { return !n.Reachable }):
		return exitPartial
	case slices.ContainsFunc(nodes, func(n admin.NodeEntries) bool { return len(n.Variants) > 0 }):
		return exitOK
	}
	return exitNotCached
}

func describeInspection(found *admin.Inspection) string {
	head := table{{"Key", found.Key}, {"Owner", cmp.Or(found.Owner, "none: the cluster has no parent")}}
	rows := table{{"NODE", "ROLE", "STATE", "STATUS", "SIZE", "CHECKED", "EXPIRES", "ENCODING", "ETAG"}}
	nodes := slices.SortedFunc(slices.Values(found.Nodes), func(a, b admin.NodeEntries) int {
		return cmp.Or(cmp.Compare(b.Role, a.Role), cmp.Compare(a.Name, b.Name))
	})
	for _, n := range nodes {
		if !n.Reachable {
			rows.add(n.Name, n.Role, "no answer", "", "", "", "", "", "")
		} else if len(n.Variants) == 0 {
			rows.add(n.Name, n.Role, "not cached", "", "", "", "", "", "")
		}
		for _, v := range n.Variants {
			left := secondsFromNow(v.TTLLeft)
			rows.add(n.Name, n.Role, stateOf(v, left), strconv.Itoa(v.ResponseCode), byteSize(v.Size),
				relative(secondsFromNow(v.UpdateTime)), relative(left), v.Compression, v.ETag)
		}
	}
	return head.String() + "\n" + rows.String() + describeUnstored(nodes)
}

// describeUnstored gives each reason once, with the nodes that had it.
func describeUnstored(nodes []admin.NodeEntries) (text string) {
	var reasons []*admin.NotStored
	where := map[string][]string{}
	for _, n := range nodes {
		if last := n.NotStored; last != nil {
			if where[last.Reason] == nil {
				reasons = append(reasons, last)
			}
			where[last.Reason] = append(where[last.Reason], n.Name+" ("+relative(-time.Duration(last.SecondsAgo)*time.Second)+")")
		}
	}
	for _, r := range reasons {
		text += "\n" + table{{"Not stored", r.Reason + ", on " + strings.Join(where[r.Reason], ", ")}, {"Why", r.Cause}, {"What to change", r.Advice}}.String()
	}
	return text
}

func stateOf(v admin.FileInfo, left time.Duration) string {
	switch {
	case v.Purge == "Y":
		return "purged"
	case left <= 0:
		return "expired"
	}
	return "fresh"
}

// secondsFromNow reads a time such as "[ 2026.09.03 14:29:50, -2 ]".
func secondsFromNow(formatted string) time.Duration {
	_, distance, _ := strings.Cut(formatted, ",")
	seconds, _ := strconv.ParseInt(strings.Trim(distance, " ]"), 10, 64)
	return time.Duration(seconds) * time.Second
}

func relative(d time.Duration) string {
	switch {
	case d > 0:
		return "in " + units.FormatDuration(d)
	case d < 0:
		return units.FormatDuration(-d) + " ago"
	}
	return "now"
}
