package dns

import (
	"errors"
	"io/fs"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

// Settings say where and how names are looked up. Most are those of resolv.conf(5).
type Settings struct {
	// Servers are tried in order. Each is an IP address and port.
	Servers []string
	// Search lists domains, in lower case with a final dot.
	Search []string
	Ndots  int
	// Timeout is the wait for one server, and Attempts the number of passes over Servers.
	Timeout  time.Duration
	Attempts int

	Rotate, UseTCP, SingleRequest, NoAAAA, NoTLDQuery, NoReload bool

	// Hosts gives the names, in lower case with no final dot, that skip DNS.
	Hosts map[string][]netip.Addr
}

// candidates returns the full names to try for a name, in order.
func (s Settings) candidates(name string) []string {
	if dns.IsFqdn(name) {
		return []string{name}
	}
	var names []string
	dots := strings.Count(name, ".")
	if dots >= s.Ndots {
		names = append(names, name+".")
	}
	for _, domain := range s.Search {
		full := name + "." + domain
		if _, valid := dns.IsDomainName(full); valid && len(full) <= maxNameLength && !slices.Contains(names, full) {
			names = append(names, full)
		}
	}
	skipBare := s.NoTLDQuery && dots == 0 && len(names) > 0
	if dots < s.Ndots && !skipBare {
		names = append(names, name+".")
	}
	return names
}

// maxNameLength counts the final dot.
const maxNameLength = 254

// Only returns settings that use the given servers and nothing else.
func Only(servers []netip.AddrPort) func() Settings {
	s := Settings{Timeout: 2 * time.Second, Attempts: 2}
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
	var confText, hostsText string
	return func() Settings {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) < time.Second {
			return settings
		}
		read = time.Now()
		if !settings.NoReload {
			confText = reread(resolvConf, confText)
		}
		hostsText = reread(hosts, hostsText)
		hostname, _ := os.Hostname() // without one, there is no default search domain
		settings = parseResolvConf(confText, hostname, os.Getenv)
		settings.Hosts = parseHosts(hostsText)
		return settings
	}
}

// reread takes a missing file as an empty one, as the C library does. After any
// other error, such as too many open files, it returns the file's last text.
func reread(path, last string) string {
	text, err := os.ReadFile(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return last
	}
	return string(text)
}

// parseResolvConf applies the defaults, then the file, then the environment. It ignores what it cannot parse.
func parseResolvConf(text, hostname string, getenv func(string) string) Settings {
	s := Settings{Ndots: 1, Timeout: 5 * time.Second, Attempts: 2}
	_, localDomain, _ := strings.Cut(hostname, ".")
	s.setSearch([]string{localDomain})
	for line := range strings.Lines(text) {
		if comment := strings.IndexAny(line, "#;"); comment >= 0 {
			line = line[:comment]
		}
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		switch values := fields[1:]; fields[0] {
		case "nameserver":
			if ip, err := netip.ParseAddr(values[0]); err == nil {
				s.Servers = append(s.Servers, netip.AddrPortFrom(ip, 53).String())
			}
		case "domain":
			s.setSearch(values[:1])
		case "search":
			s.setSearch(values)
		case "options":
			s.setOptions(values)
		}
	}
	if domains := strings.Fields(getenv("LOCALDOMAIN")); len(domains) > 0 {
		s.setSearch(domains)
	}
	s.setOptions(strings.Fields(getenv("RES_OPTIONS")))
	if len(s.Servers) == 0 {
		s.Servers = []string{"127.0.0.1:53", "[::1]:53"}
	}
	return s
}

func (s *Settings) setSearch(domains []string) {
	s.Search = nil
	for _, domain := range domains {
		domain = strings.Trim(domain, ".")
		if domain != "" {
			s.Search = append(s.Search, dns.CanonicalName(domain))
		}
	}
}

// setOptions keeps each number within the bounds that resolv.conf(5) gives.
func (s *Settings) setOptions(options []string) {
	for _, option := range options {
		name, value, _ := strings.Cut(option, ":")
		n, err := strconv.Atoi(value)
		if err != nil && name != option {
			continue
		}
		switch name {
		case "ndots":
			s.Ndots = min(max(n, 0), 15)
		case "timeout":
			s.Timeout = time.Duration(min(max(n, 1), 30)) * time.Second
		case "attempts":
			s.Attempts = min(max(n, 1), 5)
		case "rotate":
			s.Rotate = true
		case "use-vc", "usevc", "tcp":
			s.UseTCP = true
		case "single-request", "single-request-reopen":
			s.SingleRequest = true
		case "no-aaaa":
			s.NoAAAA = true
		case "no-tld-query", "no_tld_query":
			s.NoTLDQuery = true
		case "no-reload":
			s.NoReload = true
		}
	}
}

func parseHosts(text string) map[string][]netip.Addr {
	hosts := map[string][]netip.Addr{}
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(line)
		if len(fields) < 2 {
			continue
		}
		ip, err := netip.ParseAddr(fields[0])
		if err != nil {
			continue
		}
		for _, name := range fields[1:] {
			hosts[plain(name)] = append(hosts[plain(name)], ip)
		}
	}
	return hosts
}

// plain returns a name in lower case with no final dot.
func plain(name string) string { return strings.TrimSuffix(strings.ToLower(name), ".") }
