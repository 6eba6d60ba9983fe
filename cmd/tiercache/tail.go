package main

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/tier/watch"
)

var tailFilters = []struct{ name, usage string }{
	{"vhost", "only this vhost, by any of its `HOST`s"},
	{"url", "only URLs that match this `PATTERN`, such as '/api/*'"},
	{"status", "only this `STATUS`, such as 404 or 5xx"},
	{"result", "only this `RESULT`: hit, miss, or a value of X-Cache"},
	{"client", "only clients with this `ADDR`ess, or in this range"},
	{"node", "only the node of this `NAME`"},
}

func tailCommand() *cobra.Command {
	var f clientFlags
	var verbose bool
	cmd := &cobra.Command{
		Use:   "tail [flags]",
		Short: "Follow the requests on every node, live",
		Long: `Follow the requests on every node, through any one of them, until interrupted. A request that passes
two tiers has a line for each, with the same id. Credentials are masked.

Each filter may be repeated, and all must fit. Notices go to standard error: which nodes are followed,
and how many requests were lost because the output was not read quickly enough.`,
		Example: "  tiercache tail --status 5xx\n  tiercache tail -v --url '/cart*' --client 192.0.2.7\n  tiercache tail --json --result miss | jq -r .url",
		Args:    noArguments("; a URL pattern goes after --url"),
	}
	cmd.Flags().BoolVarP(&verbose, "verbose", "v", false, "add each step's decision, and the header fields")
	for _, filter := range tailFilters {
		cmd.Flags().StringArray(filter.name, nil, filter.usage)
		completeWords(cmd, filter.name)
	}
	return f.bind(cmd, func(cmd *cobra.Command, api *client.Client, _ []string) error {
		filter := url.Values{}
		for _, each := range tailFilters {
			filter[each.name], _ = cmd.Flags().GetStringArray(each.name) // it was declared above
		}
		if verbose {
			filter.Set("verbose", "1")
		}
		ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
		defer stop()
		err := api.Tail(ctx, filter, tailPrinter{cmd.OutOrStdout(), cmd.ErrOrStderr(), f.json})
		if refusal, ok := errors.AsType[*client.Refusal](err); ok && refusal.Status == http.StatusBadRequest {
			return misuse("--%s", refusal.Reason)
		}
		if ctx.Err() != nil {
			return nil
		}
		return err
	})
}

type tailPrinter struct {
	out, notices io.Writer
	json         bool
}

func (p tailPrinter) Notice(n admin.TailNotice) error {
	_, err := fmt.Fprintln(p.notices, "tiercache:", printable(n.Node+": "+n.Notice))
	if err == nil && p.json && n.Lost > 0 { // a program must learn of the gap too
		return printJSONLine(p.out, n)
	}
	return err
}

func (p tailPrinter) Request(e *watch.Event) error {
	if p.json {
		return printJSONLine(p.out, e)
	}
	line := fmt.Sprintf("%s %s %s %s %d %s %s %s%s %s %.1f ms", e.Time.Local().Format("15:04:05.000"), e.Node, e.ID, e.Client,
		e.Status, e.Result, e.Method, e.Host, e.URL, byteSize(e.Bytes), e.Millis)
	if e.Detail != "" {
		line += " (" + e.Detail + ")"
	}
	if e.Aborted {
		line += " aborted"
	}
	lines := []string{line}
	for _, step := range e.Steps {
		lines = append(lines, fmt.Sprintf("    %-8s %s", step.Step, step.Decision))
	}
	for _, field := range e.RequestFields {
		lines = append(lines, "    > "+field)
	}
	for _, field := range e.ResponseFields {
		lines = append(lines, "    < "+field)
	}
	for i := range lines {
		lines[i] = printable(lines[i]) + "\n"
	}
	_, err := io.WriteString(p.out, strings.Join(lines, ""))
	return err
}
