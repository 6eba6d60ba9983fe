package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"tiercache/node/config"
)

func checkCommand() *cobra.Command {
	source := config.Source{Environ: os.Environ()}
	var show bool
	cmd := &cobra.Command{
		Use:     "check -c FILE",
		Short:   "Validate a configuration, and list its errors and likely mistakes",
		Example: "  tiercache check -c /etc/tiercache/tiercache.yaml\n  tiercache check -c cluster.yaml --role child\n  tiercache check --show --preset web --origin http://127.0.0.1:3000",
		Args:    noArguments(sourceHint),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if source.File == "" && source.Origin == "" {
				return misuse("name the file to check with -c")
			}
			report := summarize
			if show {
				report = showSettings
			}
			err := report(cmd, source)
			if _, invalid := errors.AsType[config.ValidationErrors](err); invalid {
				fmt.Fprintln(cmd.ErrOrStderr(), printableLines(err))
				return exitFailed
			}
			return err
		},
	}
	addSourceFlags(cmd, &source)
	cmd.Flags().BoolVar(&show, "show", false, "print the effective settings as YAML, without secrets")
	return cmd
}

func summarize(cmd *cobra.Command, source config.Source) error {
	c, warnings, err := config.Check(source)
	if err != nil {
		return err
	}
	if len(c.RedactedKeys) > 0 {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", stillRedacted(c))
	}
	for i := range warnings {
		fmt.Fprintln(cmd.ErrOrStderr(), "warning:", printableLines(warnings[i:i+1]))
	}
	fmt.Fprintf(cmd.OutOrStdout(), "OK: a %s with %s\n", c.Role, counted(len(c.Vhosts), "vhost"))
	return nil
}

func showSettings(cmd *cobra.Command, source config.Source) error {
	text, err := config.Show(source)
	if err != nil {
		return err
	}
	_, err = cmd.OutOrStdout().Write(text)
	return err
}
