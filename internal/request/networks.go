package request

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"ringkeeper/internal/config"
)

// networksPattern matches the usual text of each address in some networks. Envoy's
// routes cannot match a range itself; its filters can, but only from a listener's
// config, whose change would drain every connection.
func networksPattern(networks config.Networks) string {
	var patterns []string
	for _, network := range networks {
		if network.Addr().Is4() {
			patterns = append(patterns, ipv4Pattern(network))
		} else {
			patterns = append(patterns, ipv6Patterns(network)...)
		}
	}
	return strings.Join(patterns, "|")
}

func ipv4Pattern(network netip.Prefix) string {
	var octets []string
	for i, first := range network.Addr().As4() {
		free := min(8, max(0, 8*(i+1)-network.Bits()))
		choices := []string{`\d+`}
		if free < 8 {
			choices = nil
			for n := range 1 << free {
				choices = append(choices, strconv.Itoa(int(first)+n))
			}
		}
		octets = append(octets, anyOf(choices))
	}
	return strings.Join(octets, `\.`)
}

// ipv6Patterns has one pattern for the addresses that spell out every group that
// the network fixes, and one for each place where "::" can hide some of those.
func ipv6Patterns(network netip.Prefix) []string {
	var groups []string
	var zero []bool // whether each group can be zero
	address := network.Addr().As16()
	for i := range 8 {
		first := int(address[2*i])<<8 | int(address[2*i+1])
		freeBits := min(16, max(0, 16*(i+1)-network.Bits()))
		groups = append(groups, groupPattern(first, freeBits))
		zero = append(zero, first == 0)
	}
	fixed := max(1, (network.Bits()+15)/16)
	patterns := []string{strings.Join(groups[:fixed], ":") + "(?::.*)?"}
	for start := range fixed {
		for end := start + 2; end <= 8 && !slices.Contains(zero[start:end], false); end++ {
			patterns = append(patterns, strings.Join(groups[:start], ":")+"::"+strings.Join(groups[end:], ":"))
		}
	}
	return patterns
}

// groupPattern matches the numbers that differ from first in their free lowest bits.
func groupPattern(first, free int) string {
	const digit = "[0-9a-f]"
	if free == 16 {
		return digit + "+"
	}
	var choices []string
	digits := free / 4
	for n := range 1 << (free % 4) {
		head := first>>(4*digits) + n
		switch {
		case digits == 0:
			choices = append(choices, fmt.Sprintf("%x", head))
		case head == 0:
			choices = append(choices, fmt.Sprintf("%s{1,%d}", digit, digits))
		default:
			choices = append(choices, fmt.Sprintf("%x%s{%d}", head, digit, digits))
		}
	}
	return anyOf(choices)
}

func anyOf(choices []string) string {
	if len(choices) == 1 {
		return choices[0]
	}
	return "(?:" + strings.Join(choices, "|") + ")"
}
