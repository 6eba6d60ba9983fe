package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

// usageError is a mistake in the command line.
type usageError struct{ error }

func misuse(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

// oneArgument is for a command that takes exactly one, which what describes.
func oneArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) == 0:
			return misuse("%s needs %s", cmd.Name(), what)
		case len(args) > 1:
			return misuse("%s takes one argument, %s; got %d", cmd.Name(), what, len(args))
		}
		return nil
	}
}

// optionalArgument is for a command that takes at most one, which what describes.
func optionalArgument(what string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return nil
		}
		return oneArgument(what)(cmd, args)
	}
}

// noArguments is for a command that takes only flags. The hint may be empty.
func noArguments(hint string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) > 0 {
			return misuse("%s takes no argument, got %q%s", cmd.Name(), args[0], hint)
		}
		return nil
	}
}

// completeWords has the shell offer these words for a flag, and no file names.
func completeWords(cmd *cobra.Command, flag string, words ...string) {
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc(flag, cobra.FixedCompletions(words, cobra.ShellCompDirectiveNoFileComp)))
}
