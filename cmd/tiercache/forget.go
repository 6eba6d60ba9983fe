package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"tiercache/admin"
	"tiercache/admin/client"
	"tiercache/tier/purge"
)

func forgetCommand() *cobra.Command {
	var f clientFlags
	cmd := &cobra.Command{
		Use:   "forget NAME",
		Short: "Remove a failed node that will not come back",
		Long: `Remove a failed node from the cluster, through any other. Purges no longer wait for it,
nor do nodes that start, and a standby gives up its slot. A node that is alive is refused.

Exit status: 0 if every node confirmed; 3 if some did not; 1 if the call was refused or failed.`,
		Example:           "  tiercache forget parent-3",
		Args:              oneArgument("the name of a failed node"),
		ValidArgsFunction: cobra.NoFileCompletions,
	}
	return f.bind(cmd, func(cmd *cobra.Command, api *client.Client, args []string) error {
		outcome, err := api.Forget(cmd.Context(), args[0])
		if err != nil {
			return err
		}
		status := exitOK
		if outcome.Status == admin.StatusPartial {
			status = exitPartial
		}
		return finish(cmd, &f, outcome, describeForgetting(outcome.Result), status)
	})
}

func describeForgetting(outcome *purge.Forgetting) string {
	rows, missing := table{{"NODE", "ROLE", "CONFIRMED"}}, 0
	for _, n := range outcome.Nodes {
		confirmed := "yes"
		if !n.Acked {
			confirmed = "NO"
			missing++
		}
		rows.add(n.Name, n.Role, confirmed)
	}
	text := fmt.Sprintf("%s\n%s is forgotten\n", rows, printable(outcome.Node))
	if missing > 0 {
		text += fmt.Sprintf("PARTIAL: %s did not confirm, and will hear of it once reachable and up to date\n", counted(missing, "node"))
	}
	return text
}
