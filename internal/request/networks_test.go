package request

import (
	"net/netip"
	"regexp"
	"testing"

	"pgregory.net/rapid"

	"ringkeeper/internal/config"
)

func TestAPatternMatchesExactlyItsNetwork(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		size := rapid.SampledFrom([]int{4, 16, 16}).Draw(t, "size")
		mostlyZero := rapid.SampledFrom([]byte{0, 0, 0, 0, 0, 1, 0x10, 0xb8, 0xfe})
		raw := rapid.SliceOfN(mostlyZero, size, size).Draw(t, "address")
		ip, _ := netip.AddrFromSlice(raw)
		network := netip.PrefixFrom(ip, rapid.IntRange(0, 8*size).Draw(t, "bits")).Masked()
		pattern := regexp.MustCompile(config.Pattern(networksPattern(config.Networks{network})).Anchored())
		for bit := range 8 * size {
			for range 2 {
				raw[bit/8] ^= 0x80 >> (bit % 8)
				ip, _ := netip.AddrFromSlice(raw)
				if !ip.Is4In6() && pattern.MatchString(ip.String()) != network.Contains(ip) {
					t.Fatalf("%s in %s, by %s", ip, network, pattern)
				}
			}
		}
	})
}
