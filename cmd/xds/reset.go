package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func resetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "reset [POOL]",
		Short:   "Forget verdicts, and open new connections",
		Long:    "Forget the verdicts of a pool, or of all, and have proxies open new connections to it.\nDrains stay.",
		Example: "  xds reset caches",
		Args:    cobra.MaximumNArgs(1),
	}
	server, asJSON := remoteFlags(cmd), jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		answer, err := server.client().Reset(cmd.Context(), args...)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), answer)
		}
		_, err = fmt.Fprintln(cmd.OutOrStdout(), "reset", strings.Join(answer.Pools, ", "))
		return err
	}
	return cmd
}
