package main

import (
	"os"

	"github.com/spf13/cobra"

	"ringkeeper/envoy"
)

func bootstrapCommand() *cobra.Command {
	var b envoy.Bootstrap
	cmd := &cobra.Command{
		Use:     "bootstrap",
		Short:   "Print the file that points an Envoy at a server",
		Example: "  xds bootstrap --node edge-1 > envoy.yaml && envoy -c envoy.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("node") {
				b.Node, _ = os.Hostname() // Write refuses an empty one
			}
			if err := b.Write(cmd.OutOrStdout()); err != nil {
				return usageError{err}
			}
			return nil
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&b.Servers, "xds", []string{defaultXDS}, "the server's xDS `address`, or several with commas")
	flags.StringVar(&b.Node, "node", "", "this Envoy's `id` (default: the host's name)")
	flags.StringVar(&b.Group, "group", "default", "the `group` whose listeners it gets")
	flags.StringVar(&b.Admin, "admin", "127.0.0.1:9901", "`address` of Envoy's admin interface")
	return cmd
}
