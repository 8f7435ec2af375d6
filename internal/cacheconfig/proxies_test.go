package cacheconfig

import (
	"errors"
	"fmt"
	"net/netip"
	"testing"
)

func TestANameStandsForEachOfItsAddresses(t *testing.T) {
	proxies, err := parseProxies("two.test, 127.0.0.3:9, none.test", netip.MustParseAddrPort("0.0.0.0:8090"))
	if err != nil {
		t.Fatal(err)
	}
	resolved, warnings := resolveProxies(proxies, func(name string) ([]netip.Addr, error) {
		if name != "two.test" {
			return nil, errors.New("no such host")
		}
		return []netip.Addr{netip.MustParseAddr("127.0.0.2"), netip.MustParseAddr("127.0.0.1")}, nil
	})
	const want = "[127.0.0.1:8090 127.0.0.2:8090 127.0.0.3:9 none.test:8090]"
	if got := fmt.Sprint(resolved); got != want || len(warnings) != 2 {
		t.Errorf("got %s, with warnings %q; want %s, with two", got, warnings, want)
	}
}
