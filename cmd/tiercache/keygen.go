package main

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"

	"github.com/spf13/cobra"
)

func keygenCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "keygen",
		Short:   "Print a new cluster secret",
		Example: "  (umask 077; tiercache keygen > /etc/tiercache/secret)",
		Args:    noArguments(""),
		Run:     func(cmd *cobra.Command, _ []string) { fmt.Fprintln(cmd.OutOrStdout(), newSecret()) },
	}
}

// newSecret begins with letters, so that YAML never takes it for a number.
func newSecret() string {
	var random [32]byte
	rand.Read(random[:])
	return "tc" + hex.EncodeToString(random[:])
}
