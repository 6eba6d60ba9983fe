package main

import (
	"context"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"tiercache/node/demo"
)

func demoCommand() *cobra.Command {
	var noTraffic bool
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Run a sample origin, two parents and two children on loopback",
		Args:  noArguments(""),
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT, syscall.SIGHUP)
			defer stop()
			cluster, err := demo.Start(ctx, version, newSecret(), os.Stderr)
			if err != nil {
				return err
			}
			defer cluster.Stop()
			describeDemo(cmd.OutOrStdout(), cluster)
			if !noTraffic {
				cluster.SendTraffic(ctx)
			}
			<-ctx.Done()
			return nil
		},
	}
	cmd.Flags().BoolVar(&noTraffic, "no-traffic", false, "send no requests of its own; by default a trickle keeps the dashboard alive")
	return cmd
}

func describeDemo(out io.Writer, cluster *demo.Cluster) {
	fmt.Fprintf(out, "A cluster is running.\n\n  %-9s http://%s\n", "origin", cluster.Origin)
	for _, n := range cluster.Nodes {
		fmt.Fprintf(out, "  %-9s http://%s   admin http://%s\n", n.Name, n.Service, n.Admin)
	}
	child, other := cluster.Nodes[2], cluster.Nodes[1]
	get := fmt.Sprintf("curl -si http://%s/hello", child.Service)
	fmt.Fprintf(out, `
The dashboard is at http://%[4]s/

Try these in order, and watch X-Cache and Cache-Status:

  # a miss on both tiers
  %[1]s
  # a hit
  %[1]s
  # a purge, through another node
  curl -s 'http://%[2]s/command/hardpurge?url=%[3]s/hello'
  # a miss again, with a new body
  %[1]s

Ctrl-C stops the cluster and removes its files.
`, get, other.Admin, demo.Vhost, child.Admin)
}
