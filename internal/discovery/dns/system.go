package dns

import (
	"net"
	"net/netip"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// Settings say where names are looked up.
type Settings struct {
	// Servers are tried in order. Each is an IP address and port.
	Servers []string
	// Search and Ndots are as in resolv.conf.
	Search []string
	Ndots  int
	// Hosts gives the names, in lower case with no final dot, that skip DNS.
	Hosts map[string][]netip.Addr
}

// candidates returns the full names to try for a name, in order.
func (s Settings) candidates(name string) []string {
	return (&dns.ClientConfig{Search: s.Search, Ndots: s.Ndots}).NameList(name)
}

// Only returns settings that use the given servers and nothing else.
func Only(servers []netip.AddrPort) func() Settings {
	var s Settings
	for _, server := range servers {
		s.Servers = append(s.Servers, server.String())
	}
	return func() Settings { return s }
}

// System returns the settings in a resolv.conf and a hosts file. It reads them
// again once they are a second old, so that edits apply.
func System(resolvConf, hosts string) func() Settings {
	var mu sync.Mutex
	var settings Settings
	var read time.Time
	return func() Settings {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) >= time.Second {
			settings = readSystem(resolvConf, hosts)
			read = time.Now()
		}
		return settings
	}
}

// readSystem takes a missing file as an empty one, as the C library does.
func readSystem(resolvConf, hosts string) Settings {
	s := Settings{Ndots: 1, Hosts: map[string][]netip.Addr{}}
	if conf, err := dns.ClientConfigFromFile(resolvConf); err == nil {
		s.Search, s.Ndots = conf.Search, conf.Ndots
		for _, server := range conf.Servers {
			s.Servers = append(s.Servers, net.JoinHostPort(server, conf.Port))
		}
	}
	if len(s.Servers) == 0 {
		s.Servers = []string{"127.0.0.1:53"}
	}

	text, _ := os.ReadFile(hosts)
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(strings.ToLower(line))
		if len(fields) < 2 {
			continue
		}
		if ip, err := netip.ParseAddr(fields[0]); err == nil {
			for _, name := range fields[1:] {
				name = strings.TrimSuffix(name, ".")
				s.Hosts[name] = append(s.Hosts[name], ip)
			}
		}
	}
	return s
}
