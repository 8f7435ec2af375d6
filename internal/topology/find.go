package topology

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// Found is a member, or a whole entry of the file, that an operator has named.
type Found struct {
	Ref
	// Source is the name of the file's entry.
	Source string
}

// Covers reports whether a member is the one found, or comes from it.
func (f Found) Covers(m Member) bool { return m.Name == f.Member || m.Source.Name == f.Member }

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
// address. In a compound pool it looks in every child.
func (t *Topology) Find(pool, member string) ([]Found, error) {
	if err := t.Has(pool); err != nil {
		return nil, err
	}
	address := config.SpellAddress(member)
	for _, means := range []func(Member) (string, bool){
		func(m Member) (string, bool) { return m.Name, m.Name == member },
		func(m Member) (string, bool) { return m.Source.Name, m.Source.Name == member },
		func(m Member) (string, bool) { return m.Source.Name, m.Source.Address.String() == address },
		func(m Member) (string, bool) { return m.Name, m.Name == address || m.ShownAddress() == address },
	} {
		var found []Found
		for _, leaf := range t.Leaves(pool) {
			for _, m := range leaf.Members {
				if name, meant := means(m); meant {
					found = append(found, Found{Ref{leaf.Config.Name, name}, m.Source.Name})
					break
				}
			}
		}
		if found != nil {
			return found, nil
		}
	}
	var names []string
	for _, leaf := range t.Leaves(pool) {
		for _, m := range leaf.Members {
			names = append(names, m.Name)
		}
	}
	return nil, NotFound(fmt.Sprintf("pool %q has no member %q; %s", pool, strings.TrimSpace(member), config.Suggest(member, names)))
}
