package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ringkeeper/internal/api"
)

func drainCommand() *cobra.Command {
	return setDrainedCommand(true, &cobra.Command{
		Use:   "drain POOL/MEMBER",
		Short: "Take a member out of service, letting its requests finish",
		Long: "Take a member out of service, by its name, address or host. Requests in flight finish.\n" +
			"It stays out through reloads and restarts, until it is undrained.",
		Example: "  xds drain caches/127.0.0.11:6081 --wait",
	})
}

func undrainCommand() *cobra.Command {
	return setDrainedCommand(false, &cobra.Command{
		Use:     "undrain POOL/MEMBER",
		Short:   "Let a drained member serve again",
		Example: "  xds undrain caches/127.0.0.11:6081 --wait",
	})
}

// setDrainedCommand completes cmd as drain or undrain, which take the same argument and flags.
func setDrainedCommand(drain bool, cmd *cobra.Command) *cobra.Command {
	await, goal, unmet := (*api.Client).AwaitServing, "it serves on every proxy", "is undrained, but does not serve everywhere"
	if drain {
		await, goal, unmet = (*api.Client).AwaitDrained, "no proxy has a request in flight to it", "stays drained, but is not idle"
	}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	wait := cmd.Flags().Bool("wait", false, "return once "+goal)
	timeout := cmd.Flags().Duration("timeout", 5*time.Minute, "how long to wait for that")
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
		if *wait && len(answer.Members) > 0 {
			ctx, cancel := context.WithTimeout(cmd.Context(), *timeout)
			defer cancel()
			line := newWaitLine(cmd.ErrOrStderr())
			final, err := await(client, ctx, pool, member, line.show)
			line.finish()
			if err != nil && ctx.Err() != nil {
				return fmt.Errorf("%s %s after %s: %w", args[0], unmet, *timeout, err)
			}
			if err != nil {
				return err
			}
			answer.Members = final.Members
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
