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
	"time"

	"github.com/spf13/cobra"

	"tiercache/node"
	"tiercache/node/config"
	"tiercache/node/logs"
	"tiercache/node/memory"
	"tiercache/node/systemd"
)

func serveCommand() *cobra.Command {
	source := config.Source{Environ: os.Environ()}
	cmd := &cobra.Command{
		Use:   "serve [-c FILE]",
		Short: "Run a node",
		Long: "Run a node. Flags beat TIERCACHE_* variables, which beat the file.\n\n" +
			"SIGHUP reloads the configuration, SIGUSR1 reopens the log files, and SIGTERM drains after shutdown_delay.\n" +
			"Another SIGTERM ends that delay, and one during the drain stops the node at once.",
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
	flags.StringVar(&source.AccessLog, "access-log", "", "write a line for each request to this `FILE`, or to stdout")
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
	sockets, err := systemd.Sockets()
	if err != nil {
		return err
	}
	n, err := node.Start(c, node.Env{Version: version, Load: load, Log: os.Stderr, Sockets: sockets, Notify: systemd.Notify})
	if err != nil {
		return err
	}
	// Libraries such as net/http log by themselves, and would wait for standard error.
	log.SetFlags(0)
	log.SetOutput(n.Log())
	err = runUntilStopped(n, signals)
	drain(n, signals)
	return err
}

// runUntilStopped returns when it is time to drain: shutdown_delay after a signal to stop, at a second one, or at a fatal error.
func runUntilStopped(n *node.Node, signals <-chan os.Signal) error {
	var delayOver <-chan time.Time
	for {
		select {
		case err := <-n.Fatal():
			return err
		case <-delayOver:
			return nil
		case received := <-signals:
			switch {
			case received == syscall.SIGHUP:
				_, _ = n.Reload() // it logs the outcome
			case received == syscall.SIGUSR1:
				n.ReopenLogs()
			case delayOver != nil:
				return nil
			default:
				delay := n.Withdraw()
				if delay == 0 {
					return nil
				}
				delayOver = time.After(delay)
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

// drain cuts the wait short at a further signal to stop.
func drain(n *node.Node, signals <-chan os.Signal) {
	ctx, cut := context.WithCancel(context.Background())
	defer cut()
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case received := <-signals:
				if received == syscall.SIGTERM || received == syscall.SIGINT {
					cut()
				}
			}
		}
	}()
	n.Drain(ctx)
}
