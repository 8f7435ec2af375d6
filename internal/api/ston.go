package api

import (
	"cmp"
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
		if wanted = strings.TrimSuffix(strings.ToLower(wanted), "."); pools[wanted] == nil {
			return nil, fail(http.StatusNotFound, "no site lists the host %q; %s", wanted, config.Suggest(wanted, names))
		}
		names = []string{wanted}
	}
	hosts := make([]virtualHost, len(names))
	for i, name := range names {
		hosts[i] = virtualHost{name, slices.Compact(slices.Sorted(slices.Values(pools[name])))}
	}
	return hosts, nil
}

func (a *API) hostsAsked(r *http.Request) (*topology.Topology, []virtualHost, error) {
	state, err := a.readyState()
	if err != nil {
		return nil, nil, err
	}
	hosts, err := virtualHosts(state.Topology, r)
	return state.Topology, hosts, err
}

func (a *API) monitorOrigin(r *http.Request) (any, error) {
	t, hosts, err := a.hostsAsked(r)
	if err != nil {
		return nil, err
	}
	names, err := a.Control.Names(r.Context())
	origins := make([]origin, len(hosts))
	for i, host := range hosts {
		origins[i] = origin{host.name, []map[string]string{}, []map[string]string{}, []map[string]int{}, []map[string]int{}}
		for _, pool := range host.pools {
			origins[i].add(t.Pools[pool], names, time.Now())
		}
	}
	return map[string][]origin{"origin": origins}, err
}

// add lists a pool's entries in the file's order. An address is active while it
// is healthy and not drained, so an idle standby is too.
func (o *origin) add(pool *topology.Pool, names map[discovery.Query]discovery.Entry, now time.Time) {
	members := map[*config.Member][]topology.Member{}
	for _, m := range pool.Members {
		members[m.Source] = append(members[m.Source], m)
	}
	for entry, standby := range pool.Config.Listed {
		query, _ := discovery.QueryOf(pool.Config, entry)
		standing := "Inactive"
		for _, m := range members[entry] {
			for i, place := range m.Locations {
				item := map[string]int{withoutPort80(place.Address.String()): secondsLeft(names[query], place.Address, now)}
				if m.Verdicts[i].State == health.Up && m.State != topology.Drained {
					standing, o.ActiveIP = "Active", append(o.ActiveIP, item)
				} else {
					o.InactiveIP = append(o.InactiveIP, item)
				}
			}
		}
		if item := (map[string]string{withoutPort80(entry.Address.String()): standing}); standby {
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

func secondsLeft(entry discovery.Entry, address netip.AddrPort, now time.Time) int {
	for _, record := range entry.Records {
		if record.IP == address.Addr() && (record.Port == 0 || record.Port == address.Port()) {
			return int(math.Ceil(max(0, record.Expires.Sub(now).Seconds())))
		}
	}
	return 0
}

func (a *API) resetOrigin(r *http.Request) (any, error) {
	_, hosts, err := a.hostsAsked(r)
	if err = cmp.Or(err, onlyParameter(r, "vhost")); err != nil {
		return nil, err
	}
	var pools []string
	for _, host := range hosts {
		pools = append(pools, host.pools...)
	}
	pools, err = a.Control.Reset(r.Context(), pools...)
	return map[string]any{"method": "resetorigin", "status": "OK", "pools": pools}, err
}
