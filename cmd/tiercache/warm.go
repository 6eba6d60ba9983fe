package main

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/net/http/httpguts"

	"tiercache/admin/client"
	"tiercache/admin/client/warm"
	"tiercache/tier/units"
)

type warmFlags struct {
	clientFlags
	via, fields []string
	concurrency int
	timeout     string
}

func warmCommand() *cobra.Command {
	var f warmFlags
	cmd := &cobra.Command{
		Use:   "warm FILE",
		Short: "Load a list of URLs or a sitemap into the cache",
		Long: `Request every URL in FILE: one a line, a sitemap or a sitemap index, gzipped or not. FILE may be - or a URL.

Requests go to the node behind --admin, or to those in --via, with each URL's host as Host. That host
is never dialled. Warming a child warms the parents too; warm through a child, which knows each key's parent.

Exit status: 0 if no request failed; 3 if some did; 1 if all did, or the list could not be read.`,
		Example: `  tiercache warm urls.txt
  tiercache warm --concurrency 32 https://www.example.com/sitemap.xml
  tiercache warm --via 192.0.2.31:8080 --via 192.0.2.32:8080 sitemap.xml.gz`,
		Args: oneArgument("a list of URLs or a sitemap: a file, a URL or -"),
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&f.via, "via", nil, "service `ADDR`esses of the nodes to warm, in place of the one behind --admin")
	flags.IntVarP(&f.concurrency, "concurrency", "j", 8, "the most requests open at once")
	flags.StringArrayVarP(&f.fields, "header", "H", nil, "send this `FIELD`, as 'Name: value' (default 'Accept-Encoding: gzip, br')")
	flags.StringVar(&f.timeout, "timeout", "60s", "give up on a URL after this `DURATION` without progress")
	for _, name := range []string{"via", "concurrency", "header", "timeout"} {
		completeWords(cmd, name)
	}
	return f.bind(cmd, f.run)
}

func (f *warmFlags) run(cmd *cobra.Command, api *client.Client, args []string) (err error) {
	run := warm.Run{Concurrency: f.concurrency}
	if f.concurrency < 1 || f.concurrency > warm.MaxConcurrency {
		return misuse("--concurrency: expected 1 to %d, got %d", warm.MaxConcurrency, f.concurrency)
	}
	run.Fields, err = requestFields(f.fields)
	if err != nil {
		return err
	}
	run.Nodes, err = f.nodes(cmd.Context(), api)
	if err != nil {
		return err
	}
	run.URLs, err = listURLs(cmd.Context(), args[0], cmd.InOrStdin(), run.Nodes[0])
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(cmd.Context(), syscall.SIGINT, syscall.SIGTERM)
	defer stop()
	tally := follow(run.Start(ctx), len(run.URLs)*len(run.Nodes), len(run.Nodes) > 1, os.Stderr)
	return finish(cmd, &f.clientFlags, tally, tally.String(), tally.status())
}

func (f *warmFlags) nodes(ctx context.Context, api *client.Client) ([]*warm.Node, error) {
	timeout, err := units.ParseDuration(f.timeout, time.Second)
	if err != nil || timeout == 0 {
		return nil, misuse("--timeout: expected a duration above zero, got %q", f.timeout)
	}
	var nodes []*warm.Node
	for _, address := range f.via {
		plain, secure, err := warm.ParseAddress(address)
		if err != nil {
			return nil, misuse("--via: %w", err)
		}
		nodes = append(nodes, warm.NewNode(plain, secure, timeout))
	}
	if len(nodes) == 0 {
		plain, secure, err := api.ServiceAddresses(ctx)
		if err != nil {
			return nil, fmt.Errorf("%w; --via names a service port directly", err)
		}
		nodes = append(nodes, warm.NewNode(plain, secure, timeout))
	}
	for _, node := range nodes {
		if err := node.Probe(ctx); err != nil {
			return nil, err
		}
	}
	return nodes, nil
}

func requestFields(lines []string) (http.Header, error) {
	fields := http.Header{}
	for _, line := range lines {
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, misuse("--header: expected 'Name: value'") // the value may be a secret
		} else if strings.EqualFold(name, "Host") {
			return nil, misuse("--header: Host comes from each URL")
		}
		fields.Add(name, strings.TrimSpace(value))
	}
	if fields["Accept-Encoding"] == nil {
		fields.Set("Accept-Encoding", "gzip, br") // the variant that browsers ask for
	}
	return fields, nil
}

func listURLs(ctx context.Context, name string, input io.Reader, node *warm.Node) ([]warm.URL, error) {
	list := warm.List{Node: node}
	if err := fillList(ctx, &list, name, input); err != nil {
		return nil, err
	}
	if len(list.URLs) == 0 {
		return nil, fmt.Errorf("%s lists no URL", name)
	}
	return list.URLs, nil
}

func fillList(ctx context.Context, list *warm.List, name string, input io.Reader) error {
	if name == "-" {
		return list.Read(ctx, "standard input", input)
	}
	if strings.Contains(name, "://") {
		u, err := warm.ParseURL(name)
		if err != nil {
			return err
		}
		return list.Fetch(ctx, u)
	}
	file, err := os.Open(name)
	if err != nil {
		return err
	}
	defer file.Close()
	return list.Read(ctx, name, file)
}
