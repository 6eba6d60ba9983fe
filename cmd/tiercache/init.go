package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"tiercache/node/config"
)

func initCommand() *cobra.Command {
	var origin, preset string
	cmd := &cobra.Command{
		Use:     "init [FILE]",
		Short:   "Write a short configuration to start from",
		Long:    "Write a short configuration to FILE, by default tiercache.yaml, or with - to standard output. No file is ever overwritten.",
		Example: "  tiercache init\n  tiercache init blog.yaml --preset wordpress --origin http://127.0.0.1:8000",
		Args:    optionalArgument("the file to write"),
		RunE: func(cmd *cobra.Command, args []string) error {
			path := "tiercache.yaml"
			if len(args) > 0 {
				path = args[0]
			}
			switch {
			case origin == "" || preset == "":
				return misuse("--origin and --preset cannot be empty")
			case strings.Contains(path, "://"):
				return misuse("init takes the file to write; an origin goes after --origin")
			}
			text, err := config.Starter(origin, preset)
			if err != nil {
				return usageError{err}
			}
			if path == "-" {
				_, err = cmd.OutOrStdout().Write(text)
				return err
			}
			if err := createFile(path, text); err != nil {
				return err
			}
			fmt.Fprintf(cmd.OutOrStdout(), "Wrote %[1]s. Edit it, then run: tiercache serve -c %[1]s\n", printable(path))
			return nil
		},
	}
	cmd.Flags().StringVar(&origin, "origin", "http://127.0.0.1:3000", "the `URL` to cache")
	cmd.Flags().StringVar(&preset, "preset", "web", "one of "+strings.Join(config.Presets(), ", "))
	completeWords(cmd, "preset", config.Presets()...)
	return cmd
}

// createFile leaves no part of a file behind, which the next try would refuse to replace.
func createFile(path string, content []byte) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%s already exists; name another file, or - for standard output", path)
	} else if err != nil {
		return err
	}
	_, err = file.Write(content)
	err = errors.Join(err, file.Close())
	if err != nil {
		os.Remove(path)
	}
	return err
}
