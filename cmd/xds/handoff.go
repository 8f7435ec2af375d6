package main

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"ringkeeper/internal/handoff/trial"
)

func handoffCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "handoff verify POOL URL",
		Short: "Prove that each of a pool's caches can give a copy and take one",
		Long: "Prove that each of a pool's caches can give a copy and take one. It needs no change to the pool.\n" +
			"Each member fetches the URL from its origin, and stores it apart from what clients get.",
		Example:   "  xds handoff verify caches http://www.example.com/logo.png",
		ValidArgs: []string{"verify"},
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 3 || args[0] != "verify" {
				return errors.New("give verify, a pool, and a URL that its caches store")
			}
			return nil
		},
	}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		client, err := server.client()
		if err != nil {
			return err
		}
		report, err := client.VerifyHandoff(cmd.Context(), args[1], args[2])
		if err != nil {
			return err
		}
		if *asJSON {
			_ = printJSON(cmd.OutOrStdout(), report) // the exit status reports the verdict, not the printing
		} else {
			printTrial(cmd.OutOrStdout(), report)
		}
		if !report.Proven {
			return exit(exitFailure)
		}
		return nil
	}
	return cmd
}

func printTrial(w io.Writer, report trial.Report) {
	shown := map[bool]string{true: "yes", false: "NO"}
	for _, m := range report.Members {
		fmt.Fprintf(w, "%s/%s  gives: %s  takes: %s\n", m.Pool, m.Member, shown[m.Gives], shown[m.Takes])
		for _, cause := range m.Causes {
			fmt.Fprintln(w, "  "+printable(cause))
		}
	}
	if report.Proven {
		fmt.Fprintln(w, "Handoff works on every member.")
	} else {
		fmt.Fprintln(w, "Handoff is not proven.")
	}
}
