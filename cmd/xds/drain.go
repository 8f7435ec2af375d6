package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"ringkeeper/internal/api"
)

func drainCommand() *cobra.Command {
	return setDrainedCommand(true, &cobra.Command{
		Use:   "drain POOL/MEMBER",
		Short: "Take a member out of service, letting its requests finish",
		Long: "Take a member out of service, by its name, address or host. Requests in flight finish.\n" +
			"It stays out through reloads and restarts, until it is undrained.",
		Example: "  xds drain caches/127.0.0.11:6081",
	})
}

func undrainCommand() *cobra.Command {
	return setDrainedCommand(false, &cobra.Command{
		Use:     "undrain POOL/MEMBER",
		Short:   "Let a drained member serve again",
		Example: "  xds undrain caches/127.0.0.11:6081",
	})
}

// setDrainedCommand completes cmd as drain or undrain, which take the same argument and flags.
func setDrainedCommand(drain bool, cmd *cobra.Command) *cobra.Command {
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	cmd.Args = cobra.ExactArgs(1)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		pool, member, _ := strings.Cut(args[0], "/")
		if pool == "" || member == "" {
			return usageError{fmt.Errorf("%q does not name a member; write it as POOL/MEMBER", args[0])}
		}
		client, err := server.client()
		if err != nil {
			return err
		}
		answer, err := client.SetDrained(cmd.Context(), pool, member, drain)
		if err != nil {
			return err
		}
		return printAffectedMembers(cmd, answer, *asJSON)
	}
	return cmd
}

// printAffectedMembers prints the new state of the members that a command applied to.
func printAffectedMembers(cmd *cobra.Command, answer api.CommandResult, asJSON bool) error {
	for _, warning := range answer.Warnings {
		cmd.PrintErrln("xds: warning:", warning)
	}
	if asJSON {
		return printJSON(cmd.OutOrStdout(), answer)
	}
	for _, m := range answer.Members {
		fmt.Fprintf(cmd.OutOrStdout(), "%s/%s is %s: %s\n", m.Pool, m.Name, m.State, m.Reason)
	}
	return nil
}
