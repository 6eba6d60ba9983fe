package main

import (
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"
)

func manCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "man DIR",
		Short:   "Write the man pages into a directory",
		Example: "  tiercache man /usr/local/share/man/man1",
		Hidden:  true, // it is for packagers
		Args:    oneArgument("a directory"),
		RunE: func(_ *cobra.Command, args []string) error {
			root := rootCommand()
			root.DisableAutoGenTag = true
			for _, cmd := range append(root.Commands(), root) {
				cmd.Long, cmd.Use = markdownText.Replace(cmd.Long), markdownText.Replace(cmd.Use)
			}
			return doc.GenManTree(root, &doc.GenManHeader{Section: "1", Source: "tiercache " + version, Manual: "tiercache"}, args[0])
		},
	}
}

// markdownText keeps patterns whole, since the generator reads help as Markdown.
var markdownText = strings.NewReplacer("*", `\*`, "<", `\<`)
