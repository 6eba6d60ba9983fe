// Tiercache is a three-tier HTTP cache: one binary for the edge, the parents and their management.
package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"
)

// version is set by the Makefile.
var version = "1.0.0"

// exitStatus is an error that has been reported already, and only sets the exit status.
type exitStatus int

func (s exitStatus) Error() string { return fmt.Sprintf("exit status %d", int(s)) }

func main() {
	err := rootCommand().Execute()
	if status, ok := errors.AsType[exitStatus](err); ok {
		os.Exit(int(status))
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "tiercache:", err)
		os.Exit(1)
	}
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:           "tiercache",
		Short:         "A three-tier HTTP cache",
		Long:          "tiercache caches HTTP in two tiers before an origin: children at the edge, parents near the origin.",
		Example:       "  tiercache serve --origin http://127.0.0.1:3000\n  tiercache demo",
		Version:       version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.AddCommand(serveCommand(), demoCommand(), checkCommand(), keygenCommand(), versionCommand())
	root.AddCommand(importSTONCommand())
	return root
}

func versionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "version",
		Short: "Print the version",
		Args:  cobra.NoArgs,
		Run:   func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), "tiercache", version) },
	}
}
