package dns

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/discovery"
)

const (
	// hostsTTL is the life of an address from the hosts file.
	hostsTTL = 2 * time.Second
	// lookupTimeout bounds a whole lookup, search list and SRV targets included.
	lookupTimeout = 20 * time.Second
	// targetsAtOnce bounds the SRV targets of one name that are being resolved.
	targetsAtOnce = 16
)

// Client looks names up. It is safe for concurrent use.
type Client struct {
	Settings func() Settings
}

// Lookup resolves a name once.
func (c Client) Lookup(ctx context.Context, q discovery.Query) discovery.Update {
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	l := &lookup{settings: c.Settings(), ttls: map[discovery.Address]time.Duration{}}
	find := l.service
	if !q.SRV {
		find = func(ctx context.Context, name string) error { return l.host(ctx, name, discovery.Address{}, forever) }
	}

	var err error
	if q.SRV || !l.fromHosts(q.Name, discovery.Address{}) {
		// Only a name that surely has nothing passes the turn to the next in
		// the search list. A failing server must not change what a name means.
		for _, name := range l.settings.candidates(q.Name) {
			if err = find(ctx, name); !absent(err) {
				break
			}
		}
	}
	answer := discovery.Update{Query: q, At: time.Now(), TTLs: l.ttls, Gaps: l.gaps}
	if len(l.ttls) == 0 {
		answer.Failure = cmp.Or(err, errEmpty).Error()
	}
	return answer
}

// lookup gathers one answer from several questions.
type lookup struct {
	settings Settings

	mu   sync.Mutex // guards the rest
	ttls map[discovery.Address]time.Duration
	gaps []discovery.Gap
}

// add reports whether the address is one that a member can have.
func (l *lookup) add(via discovery.Address, ip netip.Addr, ttl time.Duration) bool {
	via.IP = ip.Unmap()
	if !via.IP.IsValid() || via.IP.IsUnspecified() || via.IP.IsMulticast() || via.IP.Zone() != "" {
		return false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ttls[via] = ttl
	return true
}

func (l *lookup) miss(gap discovery.Gap) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.gaps = append(l.gaps, gap)
}

func (l *lookup) fromHosts(name string, via discovery.Address) (found bool) {
	for _, ip := range l.settings.Hosts[strings.TrimSuffix(name, ".")] {
		found = l.add(via, ip, hostsTTL) || found
	}
	return found
}

// host adds a full name's addresses, none to outlive limit. It fails if it found none.
func (l *lookup) host(ctx context.Context, name string, via discovery.Address, limit time.Duration) error {
	var errs [2]error
	var wg sync.WaitGroup
	for i, kind := range []uint16{dns.TypeA, dns.TypeAAAA} {
		wg.Go(func() {
			records, ttl, err := chase(ctx, l.settings.Servers, name, kind)
			errs[i] = cmp.Or(err, errEmpty)
			for _, rr := range records {
				if l.add(via, addressOf(rr), min(limit, ttl, ttlOf(rr))) {
					errs[i] = nil
				}
			}
		})
	}
	wg.Wait()

	found := errs[0] == nil || errs[1] == nil
	for i, err := range errs {
		if err != nil && (!found || !absent(err)) {
			l.miss(discovery.Gap{Target: via.Target, IPv6: i == 1})
		}
	}
	switch {
	case found:
		return nil
	case absent(errs[0]):
		return errs[1]
	default:
		return errs[0]
	}
}

// service adds the addresses of a full name's SRV targets.
func (l *lookup) service(ctx context.Context, name string) error {
	records, ttl, err := chase(ctx, l.settings.Servers, name, dns.TypeSRV)
	if err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(targetsAtOnce)
	for _, rr := range records {
		srv, ok := rr.(*dns.SRV)
		if !ok || srv.Target == "." || srv.Port == 0 {
			continue
		}
		via := discovery.Address{Target: strings.TrimSuffix(strings.ToLower(srv.Target), "."), Port: srv.Port}
		if !l.fromHosts(via.Target, via) {
			group.Go(func() error { return l.host(ctx, srv.Target, via, min(ttl, ttlOf(rr))) })
		}
	}
	if err := group.Wait(); err != nil {
		return errors.New("its targets do not resolve: " + err.Error()) // not wrapped: the name itself exists
	}
	return nil
}

func addressOf(rr dns.RR) (ip netip.Addr) {
	switch rr := rr.(type) {
	case *dns.A:
		ip, _ = netip.AddrFromSlice(rr.A)
	case *dns.AAAA:
		ip, _ = netip.AddrFromSlice(rr.AAAA)
	}
	return ip
}
