package server

import (
	"fmt"
	"net"
	"os"
	"strings"

	"ringkeeper/internal/api"
	"ringkeeper/internal/config"
)

var loopback = []string{"127.0.0.0/8", "::1"}

func newGuard(o Options) (g api.Guard, err error) {
	if len(o.Allow) == 0 {
		o.Allow = loopback
	}
	if g.Allow, err = networks("--allow", o.Allow); err != nil {
		return g, err
	}
	if g.PurgeAllow, err = networks("--purge-allow", o.PurgeAllow); err != nil {
		return g, err
	}
	own, _ := os.Hostname()                 // without it, there is one name fewer
	given, _, _ := net.SplitHostPort(o.API) // check has refused a bad address
	for _, host := range append([]string{own, given}, o.APIHosts...) {
		g.Hosts = append(g.Hosts, strings.ToLower(strings.TrimSpace(host)))
	}
	g.Token, err = api.ReadToken(o.TokenFile)
	return g, err
}

func networks(flag string, list []string) (parsed config.Networks, err error) {
	for _, text := range list {
		if text = strings.TrimSpace(text); text == "" {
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
	switch {
	case o.Insecure:
	case !onLoopback(o.XDS) && o.TLS == TLSFiles{}:
		return fmt.Errorf("--xds %s is beyond loopback, where anyone could fetch your routes and private keys; give --tls-cert, --tls-key and --tls-ca, or else --insecure", o.XDS)
	case !onLoopback(o.API) && o.TokenFile == "" && len(o.Allow)+len(o.PurgeAllow) == 0:
		return fmt.Errorf("--api %s is beyond loopback; say who may call it with --allow or --token-file, or else give --insecure", o.API)
	}
	return nil
}

func onLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address)
	return strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback()
}
