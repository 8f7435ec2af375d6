package main

import (
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"ringkeeper/internal/server"
)

func serveCommand() *cobra.Command {
	o := server.Options{Version: version()}
	cmd := &cobra.Command{
		Use:     "serve -f FILE",
		Short:   "Check the members and configure the proxies",
		Long:    "Check the members of a pool file and configure the proxies that connect.\nEdits apply as they are saved; SIGHUP reads the file at once.",
		Example: "  xds serve -f pools.yaml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			o.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			return server.Run(ctx, o)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&o.File, "file", "f", "", "the pool `file`")
	flags.StringVar(&o.XDS, "xds", defaultXDS, "`address` for proxies")
	flags.StringVar(&o.API, "api", defaultAPI, "`address` for the HTTP API")
	flags.StringVar(&o.State, "state", "", "`directory` for what must outlive a restart (default: systemd's, else one under ~/.local/state)")
	flags.StringSliceVar(&o.DNS, "dns", nil, "`address` of the DNS server, or several with commas (default: the system's configuration)")
	flags.StringVar(&o.OriginLog, "origin-log", "", "`path` of a log of probes, failed tries and DNS answers")
	flags.StringSliceVar(&o.Allow, "allow", nil, "the API's callers: a `list` of addresses, ranges or wildcards (default: loopback)")
	flags.StringSliceVar(&o.PurgeAllow, "purge-allow", nil, "a `list` of callers that may only purge, and need no token")
	flags.StringVar(&o.TokenFile, "token-file", "", "`file` of a token that the API demands")
	flags.StringSliceVar(&o.APIHosts, "api-hosts", nil, "a `list` of further host names by which the API is called")
	flags.VisitAll(fromEnvironment)
	_ = cmd.MarkFlagRequired("file") // it exists
	return cmd
}
