package cacheconfig

import (
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"time"

	"ringkeeper/envoy"
	"ringkeeper/internal/config"
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/request"
)

// maxBuffered is the largest copy that Varnish takes whole before it answers its client.
const maxBuffered = 16 << 20

var (
	// internalNetworks are those that the Internet does not route.
	internalNetworks = append(prefixes("10.0.0.0/8", "100.64.0.0/10", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"), loopback...)

	hostName = regexp.MustCompile(`^[A-Za-z0-9][\w.-]*$`)
)

// handoffSettings says where a cache sends its asks, and whose it answers.
type handoffSettings struct {
	ProxyHost string
	ProxyPort uint16
	Askers    []netip.Prefix
	// ConnectMillis and AskMillis bound the wait for a connection to the proxy, and for its answer.
	ConnectMillis, AskMillis int64
	// ValidSeconds is Options.Valid.
	ValidSeconds int64
	// KeyHeaders are those in which proxies may pass a key along.
	KeyHeaders []string
}

// Proxy returns the proxy's host and port.
func (s handoffSettings) Proxy() string {
	return net.JoinHostPort(s.ProxyHost, strconv.Itoa(int(s.ProxyPort)))
}

// These three are for the templates.

func (handoffSettings) MaxBuffered() int    { return maxBuffered }
func (handoffSettings) Protocol() string    { return handoff.Protocol }
func (handoffSettings) ProbeAnswer() string { return handoff.ProbeAnswer }

// ErrorStatuses lists those that nginx may have stored as errors, or may raise itself.
func (handoffSettings) ErrorStatuses() string {
	var statuses []string
	for _, r := range []config.StatusRange{{From: 300, To: 308}, {From: 400, To: 431}, {From: 451, To: 451}, {From: 500, To: 511}} {
		for status := r.From; status <= r.To; status++ {
			statuses = append(statuses, strconv.Itoa(status))
		}
	}
	return strings.Join(statuses, " ")
}

func handoffSettingsOf(cfg *config.Config, pool string, options Options) (*handoffSettings, error) {
	address := cfg.Handoffs()[pool].Address
	s := &handoffSettings{
		ProxyHost: address.Addr().String(), ProxyPort: address.Port(),
		Askers: withoutRepeats(options.Askers), ValidSeconds: int64(options.Valid / time.Second),
	}
	if len(s.Askers) == 0 {
		s.Askers = internalNetworks
	}
	if options.Proxy != "" {
		if err := s.setProxy(options.Proxy); err != nil {
			return nil, err
		}
	} else if address.Addr().IsUnspecified() {
		return nil, fmt.Errorf("handoff's address %s does not say where a cache finds a proxy; give --proxy HOST:%d", address, address.Port())
	}
	for _, asker := range cfg.Pools {
		if asker.Handoff != nil && cfg.Covers(asker, pool) {
			s.ConnectMillis = max(s.ConnectMillis, handoff.TryTimeout(asker).Milliseconds())
			s.AskMillis = max(s.AskMillis, handoff.AskTimeout(asker).Milliseconds())
		}
	}
	s.KeyHeaders = []string{envoy.OriginalURIHeader}
	for i := range config.MaxKeyParts {
		s.KeyHeaders = append(s.KeyHeaders, request.KeyHeader(i))
	}
	return s, nil
}

// setProxy takes HOST:PORT, or a host alone for the port of handoff's address.
func (s *handoffSettings) setProxy(text string) error {
	host, port, err := net.SplitHostPort(text)
	if err != nil {
		host, port = strings.Trim(text, "[]"), strconv.Itoa(int(s.ProxyPort))
	}
	number, err := strconv.ParseUint(port, 10, 16)
	ip, notIP := netip.ParseAddr(host)
	usable := notIP == nil && ip.Zone() == "" && !ip.IsUnspecified() || notIP != nil && hostName.MatchString(host)
	if err != nil || number == 0 || !usable {
		return fmt.Errorf("--proxy %q is not an address that a cache can connect to; write it as HOST:PORT", text)
	}
	s.ProxyHost, s.ProxyPort = host, uint16(number)
	return nil
}

func prefixes(texts ...string) (list []netip.Prefix) {
	for _, text := range texts {
		list = append(list, netip.MustParsePrefix(text))
	}
	return list
}
