package server

import (
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"

	"ringkeeper/internal/api"
	"ringkeeper/internal/config"
)

var loopback = []string{"127.0.0.0/8", "::1"}

func newGuard(o Options, log *slog.Logger) (g api.Guard, err error) {
	if len(o.Allow) == 0 {
		o.Allow = loopback
	}
	g.Allow, err = networks("--allow", o.Allow)
	if err != nil {
		return g, err
	}
	g.PurgeAllow, err = networks("--purge-allow", o.PurgeAllow)
	if err != nil {
		return g, err
	}
	hostname, _ := os.Hostname()                 // on an error, the API is not reachable by that name
	listenHost, _, _ := net.SplitHostPort(o.API) // check has refused a bad address
	for _, host := range append([]string{hostname, listenHost}, o.APIHosts...) {
		g.Hosts = append(g.Hosts, strings.ToLower(strings.TrimSpace(host)))
	}
	g.Token, err = api.TokenIn(o.TokenFile, reportBadFiles(log, "the API's token"))
	return g, err
}

func networks(flag string, list []string) (parsed config.Networks, err error) {
	for _, text := range list {
		text = strings.TrimSpace(text)
		if text == "" {
			continue
		}
		network, err := config.ParseNetwork(text)
		if err != nil {
			return nil, fmt.Errorf("%s: %q %w", flag, text, err)
		}
		parsed = append(parsed, network)
	}
	return parsed, nil
}

// checkExposure refuses an address beyond loopback that nothing protects. It binds nothing.
func checkExposure(o Options) error {
	if o.Insecure {
		return nil
	}
	switch {
	case !onLoopback(o.XDS) && o.TLS == TLSFiles{}:
		return fmt.Errorf("--xds %s is beyond loopback, where anyone could fetch your routes and private keys; "+
			"give --tls-cert, --tls-key and --tls-ca, or else --insecure", o.XDS)
	case !onLoopback(o.API) && o.TokenFile == "" && len(o.Allow)+len(o.PurgeAllow) == 0:
		return fmt.Errorf("--api %s is beyond loopback; "+
			"say who may call it with --allow or --token-file, or else give --insecure", o.API)
	}
	return nil
}

func onLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
