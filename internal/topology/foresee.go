package topology

import (
	"net/netip"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/health"
	"ringkeeper/internal/resolve"
)

// Outlook returns the facts under which a topology would come to rest: verdicts,
// drains and holds stay as they are, ramps are over, and whatever has not been
// checked or resolved is taken to be up.
func (t *Topology) Outlook(names map[resolve.Query]resolve.Entry) Facts {
	type pooled struct {
		pool    string
		address netip.AddrPort
	}
	verdicts := map[pooled]health.Verdict{}
	facts := Facts{Names: names, Hopeful: true, Drains: map[Ref]Drain{}, Holds: map[Ref]Hold{}}
	for name, pool := range t.Pools {
		for _, m := range pool.Members {
			for i, place := range m.Places {
				verdicts[pooled{name, place.Address}] = m.Verdicts[i]
				if m.Verdicts[i].State == health.Down {
					verdicts[pooled{"", place.Address}] = m.Verdicts[i]
				}
			}
			if m.State == Drained {
				facts.Drains[Ref{name, m.Name}] = Drain{Source: m.Source.Name}
			}
			if m.Held {
				facts.Holds[Ref{name, m.Name}] = Hold{Address: m.Address}
			}
		}
	}
	facts.Verdict = func(pool *config.Pool, place health.Place) health.Verdict {
		verdict, known := verdicts[pooled{pool.Name, place.Address}]
		if !known {
			verdict = verdicts[pooled{"", place.Address}]
		}
		if verdict.State != health.Down {
			return health.Worst()
		}
		return verdict
	}
	return facts
}

// Of returns the topology of a file under these facts alone, with no history.
func (f Facts) Of(cfg *config.Config) *Topology { return Build(cfg, f, nil, time.Time{}) }
