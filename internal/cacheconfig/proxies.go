package cacheconfig

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

var hostName = regexp.MustCompile(`^[A-Za-z0-9][\w.-]*$`)

// proxy is a place at which a cache reaches the proxies' handoff listener.
type proxy struct {
	// Host is an IP address or a name.
	Host string
	Port uint16
}

func (p proxy) String() string { return net.JoinHostPort(p.Host, strconv.Itoa(int(p.Port))) }

// parseProxies reads a list with commas. An empty one stands for handoff's own address.
func parseProxies(list string, handoff netip.AddrPort) (proxies []proxy, err error) {
	if list == "" && handoff.Addr().IsUnspecified() {
		return nil, fmt.Errorf("handoff's address %s does not say where a cache finds a proxy; give --proxy HOST:%d", handoff, handoff.Port())
	}
	if list == "" {
		return []proxy{{handoff.Addr().String(), handoff.Port()}}, nil
	}
	for text := range strings.SplitSeq(list, ",") {
		p, err := parseProxy(strings.TrimSpace(text), handoff.Port())
		if err != nil {
			return nil, err
		}
		proxies = append(proxies, p)
	}
	return withoutRepeats(proxies), nil
}

// parseProxy takes HOST:PORT, or a host alone.
func parseProxy(text string, defaultPort uint16) (proxy, error) {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), strconv.Itoa(int(defaultPort))
	}
	number, err := strconv.ParseUint(port, 10, 16)
	ip, notIP := netip.ParseAddr(host)
	usable := notIP == nil && ip.Zone() == "" && !ip.IsUnspecified() || notIP != nil && hostName.MatchString(host)
	if err != nil || number == 0 || !usable {
		return proxy{}, fmt.Errorf("--proxy %q is not an address that a cache can connect to; write it as HOST:PORT", text)
	}
	return proxy{host, uint16(number)}, nil
}

// resolveProxies puts each name's addresses in its place, since Varnish refuses to load a backend whose name has several.
func resolveProxies(proxies []proxy, resolve Resolver) (resolved []proxy, warnings []string) {
	for _, p := range proxies {
		if _, err := netip.ParseAddr(p.Host); err == nil {
			resolved = append(resolved, p)
			continue
		}
		addresses, err := resolve(p.Host)
		if err != nil {
			resolved = append(resolved, p)
			warnings = append(warnings, fmt.Sprintf("%s does not resolve here, so Varnish will resolve it, and will refuse the file "+
				"if it has several addresses; if it may, list them in --proxy", p.Host))
			continue
		}
		for _, address := range slices.SortedFunc(slices.Values(addresses), netip.Addr.Compare) {
			resolved = append(resolved, proxy{address.Unmap().String(), p.Port})
		}
		warnings = append(warnings, fmt.Sprintf("the file has the addresses that %s has now; print it again when they change", p.Host))
	}
	return withoutRepeats(resolved), warnings
}
