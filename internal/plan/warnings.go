package plan

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// warnings calls out the changes that cost more than they seem to.
func warnings(before, after *topology.Topology, routes []Route) []string {
	list := []string{}
	warn := func(format string, values ...any) { list = append(list, fmt.Sprintf(format, values...)) }
	for _, r := range routes {
		subject := "site " + r.Site
		if r.Match != "" {
			subject += ", route " + r.Match + ","
		}
		if r.Rekeyed {
			warn("%s has its key changed, which moves %s of its keys", subject, Percent(r.Moved))
		}
		if r.From != r.To && r.Moved > 0 {
			warn("%s is sent from pool %s to %s, which moves %s of its keys", subject, r.From, r.To, Percent(r.Moved))
		}
	}
	warnOfListeners(before.Config, after.Config, warn)
	list = append(list, Drains(before.Config, after.Config)...)
	hosts := map[string]bool{}
	for _, site := range after.Config.Sites {
		for _, host := range site.Hosts {
			hosts[host] = true
		}
	}
	for _, name := range slices.Sorted(maps.Keys(before.Config.Sites)) {
		was, is := before.Config.Sites[name], after.Config.Sites[name]
		if is != nil && was.IgnoreCase != is.IgnoreCase {
			warn("site %s changes ignore_case, which moves the URLs that have capitals; only --urls can count those", name)
		}
		for _, host := range was.Hosts {
			if !hosts[host] {
				warn("host %s is no longer listed by any site", host)
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(after.Pools)) {
		was, is := before.Pools[name], after.Pools[name]
		if entry, found := is.Unresolved(); found {
			warn("pool %s: %s has not been resolved, and counts here as one member", name, entry)
		}
		if was != nil {
			warnOfPool(was, is, func(format string, values ...any) { warn("pool %s: %s", name, fmt.Sprintf(format, values...)) })
		}
	}
	return list
}

// warnOfListeners names each address that some proxies would close.
func warnOfListeners(before, after *config.Config, warn func(format string, values ...any)) {
	for _, name := range slices.Sorted(maps.Keys(before.Listeners)) {
		was, groups, everyone := before.Listeners[name], []string{}, false
		if is := after.Listeners[name]; is != nil && is.NormalizePaths != was.NormalizePaths {
			warn("listener %s changes normalize_paths, which moves the URLs that it respells; only --urls can count those", name)
		}
		for _, is := range after.Listeners {
			if is.Address == was.Address {
				groups, everyone = append(groups, is.Groups...), everyone || len(is.Groups) == 0
			}
		}
		lost := slices.DeleteFunc(slices.Clone(was.Groups), func(group string) bool { return slices.Contains(groups, group) })
		switch slices.Sort(groups); {
		case everyone:
		case len(groups) == 0:
			warn("listener %s: nothing would listen on %s", name, was.Address)
		case len(was.Groups) == 0:
			warn("listener %s: proxies outside the groups %q would close %s", name, groups, was.Address)
		case len(lost) > 0:
			warn("listener %s: proxies of the groups %q would close %s", name, lost, was.Address)
		}
	}
}

func warnOfPool(was, is *topology.Pool, warn func(format string, values ...any)) {
	switch a, b := was.Config, is.Config; {
	case a.Compound() != b.Compound():
		warn("changing between members and child pools places most keys anew")
	case a.Balance != b.Balance && (a.Balance.Keyed() || b.Balance.Keyed()):
		warn("balance changes from %s to %s, which places every key anew", a.Balance, b.Balance)
	case a.Points != b.Points && b.Balance == config.Ring:
		warn("points changes from %d to %d, which moves keys between all members", a.Points, b.Points)
	}
	if was.Live && !is.Live {
		warn("too few of its members would be up to serve")
	}
	names := map[netip.AddrPort]string{}
	for _, m := range was.Members {
		names[m.Address] = m.Name
	}
	for _, m := range is.Members {
		old, known := was.Member(m.Name)
		switch name := names[m.Address]; {
		case !m.Address.IsValid() || !is.Config.Balance.Keyed():
		case name != "" && name != m.Name:
			warn("member %s is renamed to %s, so it loses its keys and gets others; keep `name: %[1]q` to avoid that", name, m.Name)
		case known && old.Address.IsValid() && old.Address != m.Address:
			warn("member %s keeps its keys at the new address %s, where its cache may be empty", m.Name, m.Address)
		}
	}
}

// Percent writes a share. Only nothing is written as 0%.
func Percent(share float64) string {
	switch {
	case share == 0:
		return "0%"
	case share < 0.001:
		return fmt.Sprintf("%.2g%%", 100*share)
	}
	return fmt.Sprintf("%.1f%%", 100*share)
}
