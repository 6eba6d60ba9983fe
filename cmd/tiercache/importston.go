package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"tiercache/node/config/ston"
)

const alwaysDifferent = `Different for every site (see docs/ston.md): responses that are private, answer a request with credentials, or
are errors such as 401 and 403 are not stored; Vary, ETag and Expires are obeyed; all of the origin's header fields reach clients;
methods other than GET, HEAD, POST, PUT and DELETE reach the origin.`

func importSTONCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "import-ston DIR",
		Short: "Print the configuration that matches a STON installation",
		Long: "Read server.xml, vhosts.xml and svc/<vhost>/*.txt in DIR, and print the equivalent configuration.\n" +
			"Whatever could not be carried over is listed on standard error, by file and line.\n\n" +
			"Exit status: 0 if the result is ready to run; 1 if not, as when an access or bypass line must be rewritten.",
		Example: "  tiercache import-ston /usr/local/ston > tiercache.yaml",
		Args:    oneArgument("the directory that holds server.xml and vhosts.xml"),
		RunE: func(cmd *cobra.Command, args []string) error {
			report := cmd.ErrOrStderr()
			result, err := ston.Import(args[0])
			if err != nil {
				fmt.Fprintln(report, printableLines(err))
				return exitFailed
			}
			if _, err := cmd.OutOrStdout().Write(result.YAML); err != nil {
				return err
			}
			if len(result.Notes) > 0 {
				fmt.Fprintf(report, "Not carried over as it was:\n%s\n", printableLines(result.Notes))
			}
			fmt.Fprintln(report, alwaysDifferent)
			if len(result.Errors) > 0 {
				fmt.Fprintf(report, "A node would refuse the result until these are corrected:\n%s\n", printableLines(result.Errors))
				return exitFailed
			}
			return nil
		},
	}
}
