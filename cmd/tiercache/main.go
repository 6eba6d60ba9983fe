// Tiercache is a three-tier HTTP cache: one binary for the edge, the parents and their management.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

// version is set by the Makefile.
var version = "1.1.0"

// exitStatus is an error that has been reported already, and only sets the exit status.
type exitStatus int

const (
	exitOK        exitStatus = 0
	exitFailed    exitStatus = 1
	exitUsage     exitStatus = 2
	exitPartial   exitStatus = 3 // it was done, but not everywhere, or it found something wrong
	exitNotCached exitStatus = 4
)

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() { os.Exit(int(execute())) }

func execute() exitStatus {
	root, parsed := rootCommand(), false
	root.PersistentPreRun = func(*cobra.Command, []string) { parsed = true }
	cmd, err := root.ExecuteC()
	if err == nil {
		return exitOK
	}
	if status, reported := errors.AsType[exitStatus](err); reported {
		return status
	}
	fmt.Fprint(os.Stderr, complaint(err))
	if _, misused := errors.AsType[usageError](err); misused || !parsed {
		fmt.Fprintf(os.Stderr, "See '%s --help'.\n", cmd.CommandPath())
		return exitUsage
	}
	return exitFailed
}

func complaint(err error) string { return fmt.Sprintln("tiercache:", printableLines(err)) }

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "tiercache",
		Short:         "A three-tier HTTP cache",
		Long:          "tiercache is an HTTP cache of three tiers: children face the clients, parents stand behind them, and your origin comes last.",
		Example:       "  tiercache serve --preset web --origin http://127.0.0.1:3000\n  tiercache demo\n  tiercache purge www.example.com/logo.png",
		Version:       version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("tiercache {{.Version}}\n")
	root.AddCommand(initCommand(), serveCommand(), demoCommand(), checkCommand(), keygenCommand(), signCommand(), versionCommand(), manCommand())
	root.AddCommand(purgeCommand(), purgeInMode("expire", "expire", "revalidate before the next use"), purgeInMode("hardpurge", "hard", "delete, even if the origin is down"))
	root.AddCommand(statusCommand(), tailCommand(), topCommand(), forgetCommand(), infoCommand(), warmCommand(), importSTONCommand())
	return root
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "version",
		Example: "  tiercache version",
		Short:   "Print the version",
		Args:    noArguments(""),
		Run:     func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "tiercache", version) },
	}
}
