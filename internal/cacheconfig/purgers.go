package cacheconfig

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
)

var loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}

// ParsePurgers reads addresses, networks in CIDR form, and IPv4 patterns such as 127.0.*.
func ParsePurgers(list []string) ([]netip.Prefix, error) {
	var networks []netip.Prefix
	for _, text := range list {
		network, ok := parseNetwork(strings.TrimSpace(text))
		if !ok {
			return nil, fmt.Errorf("%q is not an address or a network; write it as 127.0.0.1, 127.0.0.0/24 or 127.0.0.*", text)
		}
		if !slices.Contains(networks, network) { // Varnish and nginx both complain of a repeat
			networks = append(networks, network)
		}
	}
	return networks, nil
}

func parseNetwork(text string) (netip.Prefix, bool) {
	if strings.HasSuffix(text, ".*") {
		fixed := strings.TrimRight(text, ".*")
		octets := strings.Count(fixed, ".") + 1
		if octets > 3 {
			return netip.Prefix{}, false
		}
		text = fmt.Sprintf("%s%s/%d", fixed, strings.Repeat(".0", 4-octets), 8*octets)
	}
	if addr, err := netip.ParseAddr(text); err == nil {
		return netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()), addr.Zone() == ""
	}
	network, err := netip.ParsePrefix(text)
	return network.Masked(), err == nil
}
