package main

import (
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/tier/units"
)

const maxTargetInput = 64 << 20

type purgeFlags struct {
	clientFlags
	mode, after, vhost string
	tags               []string
}

const purgeHelp = `A target is [http[s]://]host/path[?query], in which * matches anything. One that begins
with / takes the host before it, or --vhost. With -, targets are read from standard input, one a line.

Exit status: 0 if every node confirmed, even with nothing matched; 3 if some did not; 1 if the call failed.`

func purgeCommand() *cobra.Command {
	var f purgeFlags
	cmd := &cobra.Command{
		Use:   "purge [flags] TARGET...",
		Short: "Invalidate URLs, patterns or tags on every node",
		Long:  "Invalidate on every node, through any one of them.\n\n" + purgeHelp,
		Example: `  tiercache purge www.example.com/logo.png /favicon.ico
  tiercache purge --mode expire 'www.example.com/css/*'
  tiercache purge --after 10m www.example.com/sale.html
  tiercache purge --mode hard --tag product-42
  tiercache purge - < changed-urls.txt`,
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	flags := cmd.Flags()
	flags.StringVar(&f.mode, "mode", "purge", "purge: fetch anew; expire: revalidate; hard: delete, even if the origin is down")
	flags.StringVar(&f.after, "after", "", "expire once this `DURATION` has passed, such as 90s or 2d")
	completeWords(cmd, "mode", "purge", "expire", "hard")
	completeWords(cmd, "after")
	return f.bindTargets(cmd)
}

// purgeInMode is purge under another name, with its --mode fixed.
func purgeInMode(name, mode, effect string) *cobra.Command {
	f := purgeFlags{mode: mode}
	cmd := &cobra.Command{
		Use:               name + " [flags] TARGET...",
		Short:             "Purge with --mode " + mode + ": " + effect,
		Long:              "The same as 'tiercache purge --mode " + mode + "': " + effect + ".\n\n" + purgeHelp,
		Example:           "  tiercache " + name + " 'www.example.com/css/*'\n  tiercache " + name + " --tag product-42",
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	return f.bindTargets(cmd)
}

func (f *purgeFlags) bindTargets(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().StringArrayVar(&f.tags, "tag", nil, "take the objects with this `TAG`; may be repeated")
	cmd.Flags().StringVar(&f.vhost, "vhost", "", "narrow tags to this `HOST`, and complete bare paths with it")
	completeWords(cmd, "tag")
	completeWords(cmd, "vhost")
	return f.bind(cmd, f.run)
}

func (f *purgeFlags) run(cmd *cobra.Command, api *client.Client, args []string) error {
	what, err := f.invalidation(cmd)
	if err != nil {
		return err
	}
	what.Targets, err = readTargets(args, cmd.InOrStdin())
	if err != nil {
		return err
	}
	if len(what.Targets)+len(what.Tags) == 0 {
		return misuse("there is nothing to purge: give a target or --tag")
	}
	outcome, err := api.Invalidate(cmd.Context(), what)
	if err != nil {
		return err
	}
	status := exitOK
	if outcome.Status == admin.StatusPartial {
		status = exitPartial
	}
	return finish(cmd, &f.clientFlags, outcome, describePurge(outcome), status)
}

func (f *purgeFlags) invalidation(cmd *cobra.Command) (what client.Invalidation, err error) {
	what = client.Invalidation{Command: strings.ToLower(f.mode), Tags: f.tags, Vhost: f.vhost}
	switch what.Command {
	case "purge", "expire":
	case "hard":
		what.Command = "hardpurge"
	default:
		return what, misuse("--mode: expected purge, expire or hard, got %q", f.mode)
	}
	// An unset shell variable must not widen a tag to every vhost.
	if cmd.Flags().Changed("vhost") && f.vhost == "" {
		return what, misuse("--vhost is empty")
	}
	if !cmd.Flags().Changed("after") {
		return what, nil
	}
	if cmd.Flags().Changed("mode") && what.Command != "expire" {
		return what, misuse("--after sets an expiry, so it cannot go with --mode %s", f.mode)
	}
	what.Command = "expireafter"
	what.After, err = units.ParseDuration(f.after, time.Second)
	if err != nil || what.After == 0 || what.After%time.Second != 0 {
		return what, misuse("--after: expected whole seconds above zero, such as 90s, 10m or 2d, got %q", f.after)
	}
	return what, nil
}

// readTargets puts the lines of input in the place of -.
func readTargets(args []string, input io.Reader) ([]string, error) {
	var targets []string
	for _, arg := range args {
		if arg != "-" {
			targets = append(targets, arg)
			continue
		}
		text, err := io.ReadAll(io.LimitReader(input, maxTargetInput+1))
		if err != nil {
			return nil, fmt.Errorf("standard input: %w", err)
		} else if len(text) > maxTargetInput {
			return nil, fmt.Errorf("standard input is over %d MiB; a pattern or a tag would do it in one", maxTargetInput>>20)
		}
		listed, err := client.ReadTargets(text)
		if err != nil {
			return nil, fmt.Errorf("standard input: %w", err)
		}
		targets = append(targets, listed...)
	}
	return slices.DeleteFunc(targets, func(target string) bool { return strings.TrimSpace(target) == "" }), nil
}

func describePurge(outcome client.Outcome) string {
	report, missing := outcome.Result, 0
	rows := table{{"NODE", "ROLE", "CONFIRMED", "OBJECTS", "SIZE"}}
	for _, n := range report.Nodes {
		switch count := strconv.FormatInt(n.Count, 10); {
		case !n.Acked:
			missing++
			rows.add(n.Name, n.Role, "NO", "-", "-")
		case n.Incomplete:
			rows.add(n.Name, n.Role, "yes", count+"+", byteSize(n.Size))
		default:
			rows.add(n.Name, n.Role, "yes", count, byteSize(n.Size))
		}
	}
	text := ""
	if len(report.Nodes) > 0 {
		text = rows.String() + "\n"
	}
	text += fmt.Sprintf("%s: %s, %s, in %d ms\n", outcome.Method, counted(report.Count, "object"), byteSize(report.Size), report.Time)
	if report.Incomplete {
		text += "Nodes marked + were still counting. The invalidation is in force on them.\n"
	}
	if outcome.Status == admin.StatusPartial {
		text += fmt.Sprintf("PARTIAL: %s did not confirm, and may serve the old content until back in touch.\n", counted(missing, "node"))
	}
	return text
}
