package server

import (
	"fmt"
	"log/slog"
	"net/netip"
	"strings"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/discovery/dns"
	"ringkeeper/internal/discovery/kubernetes"
)

// discoveryProviders returns every provider of members.
func discoveryProviders(o Options, log *slog.Logger) (discovery.Providers, error) {
	client, err := resolver(o.DNS)
	if err != nil {
		return nil, err
	}
	slices, err := kubernetes.NewClient(o.Kubeconfig, reportBadFiles(log, "the kubeconfig"))
	return discovery.Providers{
		discovery.DNS:        dns.Provider{Lookup: client.Lookup},
		discovery.Kubernetes: kubernetes.Provider{Slices: slices},
	}, err
}

// resolver returns a client that asks only the given servers. With none, it uses the system's configuration.
func resolver(servers []string) (dns.Client, error) {
	if len(servers) == 0 {
		return dns.Client{Settings: dns.System("/etc/resolv.conf", "/etc/hosts")}, nil
	}
	addresses, err := dnsServers(servers)
	return dns.Client{Settings: dns.Only(addresses)}, err
}

// dnsServers parses IP addresses with an optional port, which defaults to 53.
func dnsServers(servers []string) ([]netip.AddrPort, error) {
	addresses := make([]netip.AddrPort, len(servers))
	for i, server := range servers {
		if ip, err := netip.ParseAddr(strings.Trim(server, "[]")); err == nil {
			addresses[i] = netip.AddrPortFrom(ip, 53)
			continue
		}
		address, err := netip.ParseAddrPort(server)
		if err != nil {
			return nil, fmt.Errorf("the DNS server %q is not an IP address; write --dns as 127.0.0.1:53", server)
		}
		addresses[i] = address
	}
	return addresses, nil
}
