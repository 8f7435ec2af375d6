package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

func resetCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reset [POOL | POOL/MEMBER --emptied]",
		Short: "Clear health results and open new connections to members",
		Long: "Clear the health results of one pool, or of all pools, and make proxies open new connections.\n" +
			"Drains and owed purges are kept. With --emptied, cancel the purges that one member owes instead.",
		Example: "  xds reset caches\n  xds reset caches/127.0.0.11:6081 --emptied",
		Args:    cobra.MaximumNArgs(1),
	}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	emptied := cmd.Flags().Bool("emptied", false, "the member's cache has been emptied, so it owes no purge")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		pool, member, _ := strings.Cut(strings.Join(args, ""), "/")
		if *emptied != (member != "") {
			return usageError{errors.New("give a pool alone, or POOL/MEMBER with --emptied")}
		}
		client, err := server.client()
		if err != nil {
			return err
		}
		if *emptied {
			answer, err := client.Emptied(cmd.Context(), pool, member)
			if err != nil {
				return err
			}
			return printAffectedMembers(cmd, answer, *asJSON)
		}
		answer, err := client.Reset(cmd.Context(), pool)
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
