package api

import (
	"maps"
	"math"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// origin is one host in the answer of /monitoring/origin, in the form of STON
// Edge Server. Each item of a list is an object with one key.
type origin struct {
	VirtualHost string
	Address     []map[string]string
	Address2    []map[string]string
	ActiveIP    []map[string]int
	InactiveIP  []map[string]int
}

// newOrigin returns an origin whose lists encode as [] and not as null.
func newOrigin(host string) origin {
	return origin{
		VirtualHost: host,
		Address:     []map[string]string{},
		Address2:    []map[string]string{},
		ActiveIP:    []map[string]int{},
		InactiveIP:  []map[string]int{},
	}
}

// virtualHost is a host with the pools whose members serve it.
type virtualHost struct {
	name  string
	pools []string
}

// virtualHosts returns the hosts that a request names in vhost, or else all.
func virtualHosts(t *topology.Topology, r *http.Request) ([]virtualHost, error) {
	pools := map[string][]string{}
	for _, site := range t.Config.Sites {
		var leaves []string
		for _, rule := range site.Rules() {
			for _, leaf := range t.Leaves(rule.Pool) {
				leaves = append(leaves, leaf.Config.Name)
			}
		}
		for _, host := range site.Hosts {
			pools[host] = append(pools[host], leaves...)
		}
	}
	names := slices.Sorted(maps.Keys(pools))
	if wanted := r.URL.Query().Get("vhost"); wanted != "" {
		wanted = strings.TrimSuffix(strings.ToLower(wanted), ".")
		if pools[wanted] == nil {
			return nil, fail(http.StatusNotFound, "no site lists the host %q; %s", wanted, config.Suggest(wanted, names))
		}
		names = []string{wanted}
	}
	hosts := make([]virtualHost, len(names))
	for i, name := range names {
		slices.Sort(pools[name])
		hosts[i] = virtualHost{name: name, pools: slices.Compact(pools[name])}
	}
	return hosts, nil
}

func (a *API) requestedHosts(r *http.Request) (*topology.Topology, []virtualHost, error) {
	state, err := a.readyState()
	if err != nil {
		return nil, nil, err
	}
	hosts, err := virtualHosts(state.Topology, r)
	return state.Topology, hosts, err
}

func (a *API) monitorOrigin(r *http.Request) (any, error) {
	t, hosts, err := a.requestedHosts(r)
	if err != nil {
		return nil, err
	}
	names, err := a.Control.Names(r.Context())
	origins := make([]origin, len(hosts))
	for i, host := range hosts {
		origins[i] = newOrigin(host.name)
		for _, pool := range host.pools {
			origins[i].add(t.Pools[pool], names, time.Now())
		}
	}
	return map[string][]origin{"origin": origins}, err
}

// add lists a pool's entries in the file's order. An address is active while it
// is healthy and not drained, so an idle standby is too.
func (o *origin) add(pool *topology.Pool, names map[discovery.Query]discovery.Listing, now time.Time) {
	members := map[*config.Member][]topology.Member{}
	for _, m := range pool.Members {
		members[m.Entry] = append(members[m.Entry], m)
	}
	for entry, standby := range pool.Config.Listed {
		query, _ := discovery.QueryOf(pool.Config, entry)
		state := "Inactive"
		for _, m := range members[entry] {
			for i, location := range m.Locations {
				ttl := secondsLeft(names[query], location.Address, now)
				item := map[string]int{withoutPort80(location.Address.String()): ttl}
				if m.Verdicts[i].State == health.Up && m.State != topology.Drained {
					state = "Active"
					o.ActiveIP = append(o.ActiveIP, item)
				} else {
					o.InactiveIP = append(o.InactiveIP, item)
				}
			}
		}
		item := map[string]string{withoutPort80(entry.Address.String()): state}
		if standby {
			o.Address2 = append(o.Address2, item)
		} else {
			o.Address = append(o.Address, item)
		}
	}
}

func withoutPort80(address string) string {
	if host, cut := strings.CutSuffix(address, ":80"); cut {
		return strings.Trim(host, "[]")
	}
	return address
}

// secondsLeft returns the remaining TTL of an address, or 0 if it has no record.
func secondsLeft(entry discovery.Listing, address netip.AddrPort, now time.Time) int {
	for _, record := range entry.Records {
		if record.IP == address.Addr() && (record.Port == 0 || record.Port == address.Port()) {
			return int(math.Ceil(max(0, record.Expires.Sub(now).Seconds())))
		}
	}
	return 0
}

func (a *API) resetOrigin(r *http.Request) (any, error) {
	_, hosts, err := a.requestedHosts(r)
	if err != nil {
		return nil, err
	}
	if err := onlyParameter(r, "vhost"); err != nil {
		return nil, err
	}
	var pools []string
	for _, host := range hosts {
		pools = append(pools, host.pools...)
	}
	pools, err = a.Control.Reset(r.Context(), pools...)
	return map[string]any{"method": "resetorigin", "status": "OK", "pools": pools}, err
}
