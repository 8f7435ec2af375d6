package topology

import (
	"fmt"
	"maps"
	"net"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// Found is a member, or a whole entry of the file, that an operator has named.
type Found struct {
	Ref
	// Entry is the name of the file's entry.
	Entry string
}

// Covers reports whether a member is the one found, or comes from it.
func (f Found) Covers(m Member) bool { return m.Name == f.Member || m.Entry.Name == f.Member }

// NotFound says that a pool or member does not exist.
type NotFound string

func (n NotFound) Error() string { return string(n) }

// Has returns NotFound unless there is such a pool.
func (t *Topology) Has(pool string) error {
	if t.Pools[pool] != nil {
		return nil
	}
	return NotFound(fmt.Sprintf("there is no pool %q; %s", pool, config.Suggest(pool, slices.Sorted(maps.Keys(t.Pools)))))
}

// Find looks for a member by its name, else by that of its entry, else by its
// address, else by its host alone. In a compound pool it looks in every child.
func (t *Topology) Find(pool, member string) ([]Found, error) {
	if err := t.Has(pool); err != nil {
		return nil, err
	}
	found := t.findExactly(pool, member)
	if found != nil {
		return found, nil
	}
	onHost := t.namesOnHost(pool, member)
	if len(onHost) == 1 {
		return t.findExactly(pool, onHost[0]), nil
	}
	member = strings.TrimSpace(member)
	if len(onHost) > 1 {
		return nil, NotFound(fmt.Sprintf("pool %q has several members on %q; name one of %q", pool, member, onHost))
	}
	var names []string
	for _, leaf := range t.Leaves(pool) {
		for _, m := range leaf.Members {
			names = append(names, m.Name)
		}
	}
	return nil, NotFound(fmt.Sprintf("pool %q has no member %q; %s", pool, member, config.Suggest(member, names)))
}

// findExactly returns the members with a name or an address, or nil.
func (t *Topology) findExactly(pool, member string) []Found {
	address := config.SpellAddress(member)
	for _, means := range []func(Member) (string, bool){
		func(m Member) (string, bool) { return m.Name, m.Name == member },
		func(m Member) (string, bool) { return m.Entry.Name, m.Entry.Name == member },
		func(m Member) (string, bool) { return m.Entry.Name, m.Entry.Address.String() == address },
		func(m Member) (string, bool) { return m.Name, m.Name == address || m.ShownAddress() == address },
	} {
		var found []Found
		for _, leaf := range t.Leaves(pool) {
			for _, m := range leaf.Members {
				if name, meant := means(m); meant {
					found = append(found, Found{Ref{leaf.Config.Name, name}, m.Entry.Name})
					break
				}
			}
		}
		if found != nil {
			return found
		}
	}
	return nil
}

// namesOnHost returns the sorted names of the entries and members on a host, whatever their port.
func (t *Topology) namesOnHost(pool, host string) []string {
	if _, _, err := net.SplitHostPort(host); err == nil {
		return nil // it has a port, and means no other
	}
	host = hostOf(config.SpellAddress(host))
	if host == "" {
		return nil
	}
	var names []string
	for _, leaf := range t.Leaves(pool) {
		for _, m := range leaf.Members {
			resolved := m.Name != m.Entry.Name
			switch {
			case strings.TrimSuffix(m.Entry.Address.Host, ".") == host:
				names = append(names, m.Entry.Name)
			case hostOf(m.ShownAddress()) == host, resolved && hostOf(m.Name) == host:
				names = append(names, m.Name)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// hostOf returns the host of HOST:PORT without a final dot, or "" for other text.
func hostOf(address string) string {
	host, _, _ := net.SplitHostPort(address)
	return strings.TrimSuffix(host, ".")
}
