package main

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ringkeeper/internal/cacheconfig"
	"ringkeeper/internal/config"
)

func cacheConfigCommand() *cobra.Command {
	var options cacheconfig.Options
	var file, part string
	var purgers, askers []string
	cmd := &cobra.Command{
		Use:   "cache-config varnish|nginx POOL -f FILE",
		Short: "Print the cache's side of a pool's settings",
		Long:  "Print the cache's side of a pool's settings, for Varnish 7.1 or nginx 1.22, or later.",
		Example: "  xds cache-config varnish caches -f pools.yaml > ringkeeper.vcl\n" +
			"  xds cache-config nginx caches -f pools.yaml --part location > ringkeeper-location.conf",
		ValidArgs: []string{"varnish", "nginx"},
		Args: func(cmd *cobra.Command, args []string) error {
			switch {
			case len(args) != 2:
				return errors.New("give the kind of cache, varnish or nginx, and one pool")
			case args[0] != "varnish" && args[0] != "nginx":
				return fmt.Errorf("there is no configuration for %q; give varnish or nginx", args[0])
			case (part != "" || options.Zone != "" || options.Valid != 0) && args[0] != "nginx":
				return errors.New("--part, --zone and --valid are for nginx; leave them out")
			case options.Valid != 0 && options.Valid < time.Second:
				return errors.New("--valid must be a second or more; give the time in your proxy_cache_valid")
			case !slices.Contains([]string{"", "http", "server", "location"}, part):
				return fmt.Errorf("--part is http, server or location, not %q", part)
			case cmd.Flags().Changed("purgers") && len(purgers) == 0:
				return errors.New("--purgers is empty; list the addresses of xds, or leave it out for loopback")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			var err error
			if options.Purgers, err = parseNetworks("--purgers", purgers); err != nil {
				return err
			}
			if options.Askers, err = parseNetworks("--askers", askers); err != nil {
				return err
			}
			cfg, _, err := readConfig(file, nil)
			if err != nil {
				return err
			}
			if args[0] == "varnish" {
				options.Resolve = func(name string) ([]netip.Addr, error) {
					return net.DefaultResolver.LookupNetIP(cmd.Context(), "ip", name)
				}
				vcl, warnings, err := cacheconfig.Varnish(cfg, args[1], options)
				if err != nil {
					return err
				}
				printWarnings(cmd, warnings)
				_, err = fmt.Fprint(cmd.OutOrStdout(), vcl)
				return err
			}
			nginx, err := cacheconfig.Nginx(cfg, args[1], options)
			if err != nil {
				return err
			}
			return printNginx(cmd, nginx, part)
		},
	}
	flags := cmd.Flags()
	flags.StringVarP(&file, "file", "f", "", "the pool `file`")
	flags.StringSliceVar(&purgers, "purgers", nil,
		"the `addresses` and networks that may purge, separated by commas (default: loopback)")
	flags.StringVar(&part, "part", "", "for nginx, print only the part for this `block`: http, server or location")
	flags.StringVar(&options.Zone, "zone", "", "for nginx, the `name` of the cache's keys_zone (default: the pool's name)")
	flags.StringVar(&options.Proxy, "proxy", "", "the `addresses` at which a cache reaches a proxy's handoff, separated by commas (default: handoff.address)")
	flags.StringSliceVar(&askers, "askers", nil,
		"the `addresses` and networks of the proxies whose asks a cache answers (default: private networks and loopback)")
	flags.DurationVar(&options.Valid, "valid", 0, "for nginx's handoff, the `time` for which proxy_cache_valid keeps a 200 response")
	cobra.CheckErr(cmd.MarkFlagRequired("file"))
	outputFlag(cmd)
	return cmd
}

func parseNetworks(flag string, texts []string) (networks []netip.Prefix, err error) {
	for _, text := range texts {
		network, err := config.ParseNetwork(strings.TrimSpace(text))
		if err != nil {
			return nil, usageError{fmt.Errorf("%s: %q %w", flag, text, err)}
		}
		networks = append(networks, network)
	}
	return networks, nil
}

func printNginx(cmd *cobra.Command, nginx cacheconfig.NginxConfig, part string) error {
	printWarnings(cmd, nginx.Warnings)
	if part != "http" {
		cmd.PrintErrf("xds: note: the cache key is %s. An nginx that has run with another key starts empty, "+
			"and no longer separates what that key did, such as languages or slices.\n", nginx.Key)
	}
	parts := map[string]string{"": nginx.String(), "http": nginx.HTTP, "server": nginx.Server, "location": nginx.Location}
	_, err := fmt.Fprint(cmd.OutOrStdout(), parts[part])
	return err
}

func printWarnings(cmd *cobra.Command, warnings []string) {
	for _, warning := range warnings {
		cmd.PrintErrln("xds: warning:", warning)
	}
}
