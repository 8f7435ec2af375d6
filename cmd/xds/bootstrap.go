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
	flags.BoolVar(&b.Delta, "delta", false, "use the incremental protocol")
	flags.StringVar(&b.TLS.Cert, "tls-cert", "", "`file` of this Envoy's certificate")
	flags.StringVar(&b.TLS.Key, "tls-key", "", "`file` of its key")
	flags.StringVar(&b.TLS.CA, "tls-ca", "", "`file` of the authority of the server's certificate")
	flags.StringVar(&b.TLS.SDSDir, "sds-dir", "", "`directory` for two more files, with which Envoy follows renewals of those")
	return cmd
}
