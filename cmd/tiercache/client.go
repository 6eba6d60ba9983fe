package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
)

const defaultAdmin = "127.0.0.1:10040"

// clientFlags are those of every command that calls a node.
type clientFlags struct {
	admin, token string
	json         bool
}

// bind adds the flags to a command, and makes run its action.
func (f *clientFlags) bind(cmd *cobra.Command, run func(cmd *cobra.Command, api *client.Client, args []string) error) *cobra.Command {
	// The variables are not the flags' defaults, since help would print the token.
	flags := cmd.Flags()
	flags.StringVar(&f.admin, "admin", "", "`ADDR`ess of any node's admin port (default $TIERCACHE_ADMIN_LISTEN, or "+defaultAdmin+")")
	flags.StringVar(&f.token, "token", "", "that node's admin.token (default $TIERCACHE_ADMIN_TOKEN, which other users cannot see)")
	flags.BoolVar(&f.json, "json", false, "print JSON, for errors too")
	completeWords(cmd, "admin")
	completeWords(cmd, "token")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		api, err := client.New(cmp.Or(f.admin, os.Getenv("TIERCACHE_ADMIN_LISTEN"), defaultAdmin), cmp.Or(f.token, os.Getenv("TIERCACHE_ADMIN_TOKEN")))
		if err != nil {
			return f.explain(cmd, usageError{err})
		}
		return f.explain(cmd, run(cmd, api, args))
	}
	return cmd
}

// explain prints an error, whose text may be a server's, and leaves only its exit status.
func (f *clientFlags) explain(cmd *cobra.Command, err error) error {
	if _, reported := errors.AsType[exitStatus](err); reported || err == nil {
		return err
	}
	reason := err.Error()
	if refusal, ok := errors.AsType[*client.Refusal](err); ok && refusal.Status == http.StatusUnauthorized {
		reason = "the token is missing or wrong: give the node's admin.token in --token or TIERCACHE_ADMIN_TOKEN"
	}
	fmt.Fprintln(cmd.ErrOrStderr(), "tiercache:", printable(reason))
	if f.json {
		_ = printJSON(cmd.OutOrStdout(), admin.Envelope[struct{}]{Version: version, Method: cmd.Name(), Status: admin.StatusFail, Reason: reason})
	}
	if _, misused := errors.AsType[usageError](err); misused {
		return exitUsage
	}
	return exitFailed
}

// finish prints a command's result in the form that was asked for, and gives its exit status.
func finish[T any](cmd *cobra.Command, f *clientFlags, result T, text string, status exitStatus) (err error) {
	if f.json {
		err = printJSON(cmd.OutOrStdout(), result)
	} else {
		_, err = io.WriteString(cmd.OutOrStdout(), text)
	}
	if err == nil && status != exitOK {
		return status
	}
	return err
}
