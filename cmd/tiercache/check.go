package main

import (
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tiercache/node/config"
)

func checkCommand() *cobra.Command {
	source := config.Source{Environ: os.Environ()}
	cmd := &cobra.Command{
		Use:     "check -c FILE",
		Short:   "Validate a configuration, and list every error in it",
		Example: "  tiercache check -c /etc/tiercache/tiercache.yaml\n  tiercache check -c cluster.yaml --role child",
		Args:    noArguments(sourceHint),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if source.File == "" && source.Origin == "" {
				return misuse("name the file to check with -c")
			}
			c, err := config.Load(source)
			if err != nil {
				fmt.Fprintln(cmd.ErrOrStderr(), printableLines(err))
				return exitFailed
			}
			fmt.Fprintf(cmd.OutOrStdout(), "OK: a %s with %s\n", c.Role, counted(len(c.Vhosts), "vhost"))
			return nil
		},
	}
	addSourceFlags(cmd, &source)
	return cmd
}
