package config

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/idna"
)

// authority is a host with an optional port.
type authority struct {
	// host has no brackets. It is in lower case.
	host string
	// ip is valid if the host is an IP address.
	ip netip.Addr
	// port is zero if none is written.
	port uint16
}

// splitAuthority reads host[:port], with or without "http://" and a final slash.
func splitAuthority(text string) (a authority, err error) {
	s := strings.TrimSuffix(strings.TrimPrefix(strings.ToLower(text), "http://"), "/")
	switch {
	case s == "":
		return a, errEmpty
	case len(s) > 4*maxName:
		return a, errTooLong(maxName)
	case strings.Contains(s, "://"):
		return a, errors.New("has a scheme other than http://; " +
			"write only the host and port, and for HTTPS give the pool `tls`")
	case strings.Contains(s, "@"):
		return a, errors.New("has a user name; write only the host and port")
	case strings.ContainsAny(s, "/?#"):
		return a, errors.New("has a path; write only the host and port")
	case strings.Contains(s, "%"):
		return a, errors.New("has a zone; use an address that needs none")
	case strings.ContainsAny(s, ", "):
		return a, errors.New("holds a space or comma; write several as a list, such as [a, b]")
	}
	a.host = s
	i := strings.LastIndexByte(s, ':')
	if i >= 0 && (strings.Count(s, ":") == 1 || strings.HasSuffix(s[:i], "]")) {
		port, err := strconv.ParseUint(s[i+1:], 10, 16)
		if err != nil || port == 0 {
			return a, errors.New("has no valid port; use one from 1 to 65535")
		}
		a.host = s[:i]
		a.port = uint16(port)
	}
	if strings.HasPrefix(a.host, "[") && strings.HasSuffix(a.host, "]") {
		a.host = a.host[1 : len(a.host)-1]
	} else if strings.Contains(a.host, ":") {
		// ::1:80 is an address in its own right, and rarely the one meant.
		return a, errors.New(`has several colons; write an IPv6 address in brackets and quotes, as in "[::1]:80"`)
	}
	if ip, err := netip.ParseAddr(a.host); err == nil {
		a.ip = ip.Unmap()
		a.host = a.ip.String()
	}
	return a, nil
}

// parseAddress reads an IP address whose port is 80 unless written.
func parseAddress(text string) (netip.AddrPort, error) {
	a, err := splitAuthority(text)
	switch {
	case err != nil:
		return netip.AddrPort{}, err
	case strings.Trim(a.host, "0123456789") == "":
		return netip.AddrPort{}, errors.New("has no IP address; put one before the port, as in 127.0.0.1:8080")
	case !a.ip.IsValid():
		return netip.AddrPort{}, errors.New("is not an IP address; write one, as in 127.0.0.1:8080")
	case a.ip.IsMulticast() || a.host == "255.255.255.255":
		return netip.AddrPort{}, errors.New("is a multicast or broadcast address; use that of one machine")
	case a.port == 0:
		a.port = 80
	}
	return netip.AddrPortFrom(a.ip, a.port), nil
}

const srvScheme = "srv://"

func parseMemberAddress(text string) (Address, error) {
	if name, rest, found := strings.Cut(strings.ToLower(text), "://"); found && schemes[name].parse != nil {
		return schemes[name].parse(rest)
	}
	rest, srv := strings.CutPrefix(strings.ToLower(text), srvScheme)
	a, err := splitAuthority(rest)
	name := strings.TrimSuffix(a.host, ".")
	// A name that ends in a number is a mistyped IP address.
	lastLabel := name[strings.LastIndexByte(name, '.')+1:]
	named := !a.ip.IsValid() && strings.Trim(lastLabel, "0123456789") != ""
	switch {
	case err != nil:
		return Address{}, err
	case srv && (!named || a.port != 0):
		return Address{}, errors.New("is not the name of SRV records; " +
			"write one with no port, as in srv://_http._tcp.example.com")
	case srv:
		return Address{Host: a.host, SRV: true}, checkHostName(name)
	case named:
		return Address{Host: a.host, Port: cmp.Or(a.port, 80)}, checkHostName(name)
	}
	literal, err := parseAddress(text)
	if err == nil && literal.Addr().IsUnspecified() {
		err = errors.New("is a wildcard address; use the address at which proxies reach the member")
	}
	return Address{Host: literal.Addr().String(), Port: literal.Port()}, err
}

var hostName = regexp.MustCompile(`^[a-z0-9_-]{1,63}(\.[a-z0-9_-]{1,63})*$`)

func checkHostName(name string) error {
	if _, ok := firstOutside(name, func(r rune) bool { return r <= unicode.MaxASCII }); ok {
		if ascii, err := idna.Lookup.ToASCII(name); err == nil {
			return fmt.Errorf("is not ASCII; write the name as clients send it, in punycode: %s", quote(ascii))
		}
		return errors.New("is not ASCII; write the name as clients send it, in punycode")
	}
	if len(name) > 253 || !hostName.MatchString(name) {
		return errors.New("is not a host name; use letters, digits and hyphens, with dots between the labels")
	}
	return nil
}

// parseAuthority checks the value of a Host header.
func parseAuthority(text string) (string, error) {
	a, err := splitAuthority(text)
	if err == nil && !a.ip.IsValid() {
		err = checkHostName(strings.TrimSuffix(a.host, "."))
	}
	if a.port != 0 {
		return Address{Host: a.host, Port: a.port}.String(), err
	}
	if a.ip.Is6() {
		return "[" + a.host + "]", err
	}
	return a.host, err
}

func parseSiteHost(text string) (string, error) {
	a, err := splitAuthority(text)
	host := strings.TrimSuffix(a.host, ".")
	name := strings.TrimPrefix(host, "*.")
	switch {
	case err != nil:
		return "", err
	case a.port != 0 && a.port != 80 && a.port != 443:
		return "", errors.New("has a port, and ports never choose the site; " +
			"remove it, and name the site's listeners instead")
	case a.ip.Is6():
		return "[" + host + "]", nil
	case host == "*":
		return host, nil
	case strings.Contains(name, "*"):
		return "", errors.New(`has a misplaced star; write "*.example.com", or "*" for every host`)
	}
	return host, checkHostName(name)
}

// SpellAddress returns a member's address in canonical form, or other text as it is.
func SpellAddress(text string) string {
	if address, err := parseMemberAddress(text); err == nil {
		return address.String()
	}
	return text
}
