package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"tiercache/node"
	"tiercache/node/config"
	"tiercache/node/logs"
	"tiercache/node/memory"
)

func serveCommand() *cobra.Command {
	source := config.Source{Environ: os.Environ()}
	cmd := &cobra.Command{
		Use:   "serve [-c FILE]",
		Short: "Run a node",
		Long: "Run a node. Flags beat TIERCACHE_* variables, which beat the file.\n\n" +
			"SIGHUP reloads the configuration, SIGUSR1 reopens the log files, and SIGTERM drains; a second one stops at once.",
		Example: "  tiercache serve --preset web --origin http://127.0.0.1:3000\n  tiercache serve -c cluster.yaml --role child",
		Args:    noArguments(sourceHint),
		RunE: func(*cobra.Command, []string) error {
			err := serve(source)
			if err == nil {
				return nil
			}
			logs.WriteLast(os.Stderr, complaint(err))
			return exitFailed
		},
	}
	addSourceFlags(cmd, &source)
	return cmd
}

const sourceHint = "; a file goes after -c, and an origin after --origin"

func addSourceFlags(cmd *cobra.Command, source *config.Source) {
	flags := cmd.Flags()
	flags.StringVarP(&source.File, "config", "c", "", "the configuration `FILE`")
	flags.StringVar(&source.Origin, "origin", "", "cache this `URL` for any Host; needs no file")
	flags.StringVar(&source.Preset, "preset", "", "the preset for vhosts that name none: "+strings.Join(config.Presets(), ", "))
	flags.StringVar(&source.Role, "role", "", "child or parent (default parent)")
	flags.StringVar(&source.Name, "name", "", "the node's name in the cluster (default the host name)")
	flags.StringSliceVar(&source.Listen, "listen", nil, "`ADDR`esses to serve HTTP on (default :8080)")
	flags.StringVar(&source.Admin, "admin", "", "`ADDR`ess of the management API (default 127.0.0.1:10040)")
	flags.StringSliceVar(&source.Join, "join", nil, "gossip `ADDR`esses of any few other nodes")
	flags.StringVar(&source.DataDir, "data-dir", "", "`DIR`ectory for the identity, the purge journal and the default disk (default ./tiercache-data)")
	completeWords(cmd, "preset", config.Presets()...)
	completeWords(cmd, "role", config.Child, config.Parent)
}

func serve(source config.Source) error {
	// Signals that come during start-up wait, instead of killing a node that is half open.
	signals := make(chan os.Signal, 8)
	signal.Notify(signals, syscall.SIGHUP, syscall.SIGUSR1, syscall.SIGTERM, syscall.SIGINT)
	signal.Ignore(syscall.SIGPIPE)
	memory.Pace()

	load := func() (*config.Config, error) { return loadToServe(source) }
	c, err := load()
	if err != nil {
		return err
	}
	n, err := node.Start(c, node.Env{Version: version, Load: load, Log: os.Stderr})
	if err != nil {
		return err
	}
	// Libraries such as net/http log by themselves, and would wait for standard error.
	log.SetFlags(0)
	log.SetOutput(n.Log())
	for {
		select {
		case err := <-n.Fatal():
			drain(n)
			return err
		case received := <-signals:
			switch received {
			case syscall.SIGHUP:
				_, _ = n.Reload() // it logs the outcome
			case syscall.SIGUSR1:
				n.ReopenLogs()
			default:
				drain(n)
				return nil
			}
		}
	}
}

func loadToServe(source config.Source) (*config.Config, error) {
	c, err := config.Load(source)
	if err == nil && len(c.RedactedKeys) > 0 {
		return nil, errors.New(stillRedacted(c))
	}
	return c, err
}

func stillRedacted(c *config.Config) string {
	return fmt.Sprintf("%s: a node needs the real value in place of %s", strings.Join(c.RedactedKeys, ", "), config.Redacted)
}

// drain cuts the wait short at a second signal.
func drain(n *node.Node) {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM, syscall.SIGINT)
	defer stop()
	n.Drain(ctx)
}
