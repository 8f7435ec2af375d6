package main

import (
	"os"
	"syscall"

	"github.com/spf13/cobra"

	"ringkeeper/envoy"
)

// defaultConnections returns a limit that this host's descriptors can bear. Envoy raises
// its own allowance to the hard limit, and needs some for members as well as for clients.
func defaultConnections() uint32 {
	const most, filesEach = 50000, 3
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil {
		return most
	}
	return uint32(min(most, files.Max/filesEach))
}

func bootstrapCommand() *cobra.Command {
	var b envoy.Bootstrap
	var heapMiB uint32
	cmd := &cobra.Command{
		Use:     "bootstrap",
		Short:   "Print the file that points an Envoy at a server",
		Example: "  xds bootstrap --node edge-1 > envoy.yaml && envoy -c envoy.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if !cmd.Flags().Changed("node") {
				b.Node, _ = os.Hostname() // Write refuses an empty one
			}
			b.MaxHeap = uint64(heapMiB) << 20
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
	flags.Uint32Var(&b.MaxConnections, "max-connections", defaultConnections(),
		"the most client `connections`, on all listeners together; 0 is no limit. The default follows this host's limit on open files")
	flags.Uint32Var(&heapMiB, "max-heap-mib", 4096, "the heap, in `MiB`, near which Envoy refuses requests; 0 is no limit")
	flags.StringVar(&b.TLS.Cert, "tls-cert", "", "`file` of this Envoy's certificate")
	flags.StringVar(&b.TLS.Key, "tls-key", "", "`file` of its key")
	flags.StringVar(&b.TLS.CA, "tls-ca", "", "`file` of the authority of the server's certificate")
	flags.StringVar(&b.TLS.SDSDir, "sds-dir", "", "`directory` for two more files, with which Envoy follows renewals of those")
	return cmd
}
