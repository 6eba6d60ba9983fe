package main

import (
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/tier/watch"
)

func topCommand() *cobra.Command {
	var f clientFlags
	var limit int
	cmd := &cobra.Command{
		Use:   "top",
		Short: "List the URLs with most requests, misses and bytes, and why responses are not stored",
		Long: `List the URLs with most requests, most misses and most bytes, and the commonest reasons for not storing.
The counts are estimates for the whole cluster, over the last five to ten minutes.

Exit status: 0; 3 if some node did not answer; 1 if the call failed.`,
		Example: "  tiercache top\n  tiercache top --limit 50 --json",
		Args:    noArguments(""),
	}
	cmd.Flags().IntVarP(&limit, "limit", "n", 10, "lines in each list, at most 200")
	completeWords(cmd, "limit")
	return f.bind(cmd, func(cmd *cobra.Command, api *client.Client, _ []string) error {
		reply, err := api.Top(cmd.Context(), limit)
		if err != nil {
			return err
		}
		status := exitOK
		if len(reply.Result.Unreachable) > 0 {
			status = exitPartial
		}
		return finish(cmd, &f, reply, describeTop(reply.Result), status)
	})
}

func describeTop(top *admin.Top) string {
	number := func(n int64) string { return strconv.FormatInt(n, 10) }
	var parts []string
	for _, list := range []struct {
		heading string
		entries []watch.Ranked
		format  func(int64) string
	}{{"REQUESTS", top.Requests, number}, {"MISSES", top.Misses, number}, {"BYTES", top.Bytes, byteSize}} {
		rows := table{{list.heading, "URL"}}
		for _, e := range list.entries {
			rows.add(list.format(int64(e.Count)), e.URL)
		}
		parts = append(parts, rows.String())
	}
	reasons := table{{"NOT STORED", "REASON", "LATEST URL"}}
	for _, e := range top.NotStored {
		reasons.add(number(int64(e.Count)), e.Reason, e.URL)
	}
	parts = append(parts, reasons.String())
	if len(top.Unreachable) > 0 {
		parts = append(parts, "Left out, since they did not answer: "+printable(strings.Join(top.Unreachable, ", "))+"\n")
	}
	return strings.Join(parts, "\n")
}
