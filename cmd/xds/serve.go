package main

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"ringkeeper/internal/server"
)

func serveCommand() *cobra.Command {
	o := server.Options{Version: version()}
	var logFormat string
	cmd := &cobra.Command{
		Use:     "serve -f FILE",
		Short:   "Check the members and configure the proxies",
		Long:    "Check the members of a pool file and configure the proxies that connect.\nEdits apply as they are saved; SIGHUP reads the file at once.",
		Example: "  xds serve -f pools.yaml",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) > 0 {
				return fmt.Errorf("serve takes only flags; give the pool file as -f %s", args[0])
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, stop := signal.NotifyContext(cmd.Context(), os.Interrupt, syscall.SIGTERM)
			defer stop()
			switch strings.ToLower(logFormat) {
			case "text":
				o.Log = slog.New(slog.NewTextHandler(cmd.ErrOrStderr(), nil))
			case "json":
				o.Log = slog.New(slog.NewJSONHandler(cmd.ErrOrStderr(), nil))
			default:
				return usageError{fmt.Errorf("there is no log format %q; use text or json", logFormat)}
			}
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
	flags.Func("max-moved", "hold back an edit that would move more than this `percent` of a pool's keys (default: off)", func(text string) (err error) {
		o.MaxMoved, err = parsePercent(text)
		return err
	})
	flags.StringVar(&logFormat, "log-format", "text", "`format` of the log: text or json")
	flags.StringVar(&o.TLS.Cert, "tls-cert", "", "`file` of the certificate for the xDS port")
	flags.StringVar(&o.TLS.Key, "tls-key", "", "`file` of its key")
	flags.StringVar(&o.TLS.CA, "tls-ca", "", "`file` of the authority of the proxies' certificates")
	flags.BoolVar(&o.Insecure, "insecure", false, "listen beyond loopback without TLS, or without a token or --allow")
	flags.StringSliceVar(&o.Etcd.URLs, "etcd", nil, "`URLs` of the etcd through which replicas act as one")
	flags.StringVar(&o.Etcd.Replica, "replica", "", "this replica's `name`")
	flags.StringVar(&o.Etcd.Prefix, "etcd-prefix", "/ringkeeper", "`prefix` of this installation's keys")
	flags.StringVar(&o.Etcd.TLS.Cert, "etcd-cert", "", "`file` of a client certificate for etcd")
	flags.StringVar(&o.Etcd.TLS.Key, "etcd-key", "", "`file` of its key")
	flags.StringVar(&o.Etcd.TLS.CA, "etcd-ca", "", "`file` of the authority of etcd's certificates (default: the system's)")
	flags.StringVar(&o.Etcd.User, "etcd-user", "", "`name` to log in to etcd with")
	flags.StringVar(&o.Etcd.PasswordFile, "etcd-password-file", "", "`file` of that user's password")
	flags.VisitAll(fromEnvironment)
	cmd.MarkFlagsRequiredTogether("tls-cert", "tls-key", "tls-ca")
	cmd.MarkFlagsRequiredTogether("etcd", "replica")
	cmd.MarkFlagsRequiredTogether("etcd-cert", "etcd-key")
	cmd.MarkFlagsRequiredTogether("etcd-user", "etcd-password-file")
	_ = cmd.MarkFlagRequired("file") // it exists
	return cmd
}

// parsePercent returns a share from 0 to 1, or nil for "off".
func parsePercent(text string) (*float64, error) {
	if strings.EqualFold(text, "off") {
		return nil, nil
	}
	percent, err := strconv.ParseFloat(strings.TrimSpace(strings.TrimSuffix(text, "%")), 64)
	if err != nil || !(percent >= 0 && percent <= 100) {
		return nil, errors.New("write a percentage from 0 to 100, such as 30%")
	}
	return new(percent / 100), nil
}
