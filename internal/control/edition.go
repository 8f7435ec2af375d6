package control

import (
	"time"

	"ringkeeper/internal/health"
	"ringkeeper/internal/topology"
)

// edition is a good pool file with the topology that follows from it.
type edition struct {
	edit
	topology *topology.Topology
	targets  []health.Target
	// users lists the pools that rest on each target.
	users map[health.ID][]string
	// stale holds the pools whose facts have changed since topology was made.
	stale map[string]bool
}

func newEdition(e edit) *edition {
	ed := &edition{edit: e, users: map[health.ID][]string{}, stale: map[string]bool{}}
	for name, pool := range e.config.Pools {
		for _, m := range pool.Members {
			address, _ := m.Address.Literal()
			for _, t := range health.Targets(pool, address) {
				if ed.users[t.ID] == nil {
					ed.targets = append(ed.targets, t)
				}
				ed.users[t.ID] = append(ed.users[t.ID], name)
			}
		}
	}
	return ed
}

// touch notes that a target's verdict has changed.
func (ed *edition) touch(id health.ID) {
	for _, pool := range ed.users[id] {
		ed.stale[pool] = true
	}
}

// refresh brings the topology up to date with the facts.
func (ed *edition) refresh(facts topology.Facts, now time.Time) {
	if len(ed.stale) > 0 {
		ed.topology = ed.topology.Update(ed.stale, facts, now)
		clear(ed.stale)
	}
}
