package server

import (
	"cmp"
	"errors"
	"fmt"
	"net"
)

// UsageError is a mistake in the flags, as opposed to a failure to run with them.
type UsageError struct{ error }

// check refuses invalid flags. It opens no file and binds no address.
func (o Options) check() error {
	if o.File == "" {
		return errors.New("--file is empty; give the path of the pool file")
	}
	_, badAllow := networks("--allow", o.Allow)
	_, badPurgeAllow := networks("--purge-allow", o.PurgeAllow)
	_, badDNS := dnsServers(o.DNS)
	return cmp.Or(
		checkAddress("--xds", o.XDS), checkAddress("--api", o.API),
		badAllow, badPurgeAllow, badDNS, o.Etcd.check(), checkExposure(o),
	)
}

func checkAddress(flag, address string) error {
	_, port, err := net.SplitHostPort(address)
	if err == nil {
		_, err = net.LookupPort("tcp", port)
	}
	if err != nil {
		return fmt.Errorf("%s %q is not an address to listen on; write it as HOST:PORT", flag, address)
	}
	return nil
}
