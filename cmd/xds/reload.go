package main

import (
	"fmt"

	"github.com/spf13/cobra"
)

func reloadCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "reload",
		Short: "Make the server read its pool file now",
		Long: "Make the server read its pool file now, and return once that file is being served.\n" +
			"The server also reloads by itself whenever the file is saved.",
		Example: "  xds reload --force",
		Args:    cobra.NoArgs,
	}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	force := cmd.Flags().Bool("force", false, "apply an edit that --max-moved holds back")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		client, err := server.client()
		if err != nil {
			return err
		}
		status, err := client.Reload(cmd.Context(), *force)
		if err != nil {
			return err
		}
		if *asJSON {
			return printJSON(cmd.OutOrStdout(), status)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "%s (%.12s) is being served\n", status.File.Path, status.File.Hash)
		return err
	}
	return cmd
}
