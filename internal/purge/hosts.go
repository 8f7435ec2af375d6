package purge

import (
	"slices"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// hostKey is a host pattern of the pool file, with a pool that takes purges and has served it.
type hostKey struct {
	Host string `json:"host"`
	Pool string `json:"pool"`
}

type hostRecord struct {
	// Until is when the pool stopped serving the host, or zero if it still does.
	Until time.Time `json:"until,omitzero"`
}

// formerPools lists, by host pattern, the pools that have lately stopped serving it. It never changes once made.
type formerPools map[string][]string

// of returns those that may have copies for a host.
func (f formerPools) of(host string) (pools []string) {
	if len(f) == 0 {
		return nil
	}
	for _, pattern := range config.HostPatterns(host) {
		pools = append(pools, f[pattern]...)
	}
	return pools
}

// hostHistory remembers which pools have served which hosts. A pool keeps getting a host's
// purges for removedRetention after the site has moved away, since it may move back.
type hostHistory struct {
	records map[hostKey]hostRecord
	former  formerPools
	// idle has the former pools that nothing uses now. nextExpiry is zero if there are no former ones.
	idle       map[string]bool
	used       map[string]bool
	nextExpiry time.Time
}

func (h *hostHistory) load(kv store.KV) (err error) {
	h.records, err = store.Load[hostKey, hostRecord](kv, hostBucket)
	return err
}

// follow takes in a new pool file, and adds the records that change to dirty.
func (h *hostHistory) follow(top *topology.Topology, now time.Time, dirty map[hostKey]bool) {
	if h.records == nil {
		h.records = map[hostKey]hostRecord{}
	}
	served := servedHosts(top)
	h.used = map[string]bool{}
	for key := range served {
		h.used[key.Pool] = true
		if record, known := h.records[key]; !known || !record.Until.IsZero() {
			h.records[key] = hostRecord{}
			dirty[key] = true
		}
	}
	for key, record := range h.records {
		if record.Until.IsZero() && !served[key] {
			h.records[key] = hostRecord{Until: now}
			dirty[key] = true
		}
	}
	for _, pool := range top.Config.Pools {
		if pool.Purge != nil && h.used[pool.Name] {
			for _, tier := range tiersBehind(top.Config, pool.Name) {
				h.used[tier] = true
			}
		}
	}
	h.index()
}

func servedHosts(top *topology.Topology) map[hostKey]bool {
	served := map[hostKey]bool{}
	for _, site := range top.Config.Sites {
		for _, rule := range site.Rules() {
			for _, leaf := range top.Leaves(rule.Pool) {
				for _, host := range site.Hosts {
					if leaf.Config.Purge != nil {
						served[hostKey{host, leaf.Config.Name}] = true
					}
				}
			}
		}
	}
	return served
}

func (h *hostHistory) index() {
	h.former, h.idle, h.nextExpiry = formerPools{}, map[string]bool{}, time.Time{}
	for key, record := range h.records {
		if record.Until.IsZero() {
			continue
		}
		h.former[key.Host] = append(h.former[key.Host], key.Pool)
		h.idle[key.Pool] = !h.used[key.Pool]
		if expiry := record.Until.Add(removedRetention); h.nextExpiry.IsZero() || expiry.Before(h.nextExpiry) {
			h.nextExpiry = expiry
		}
	}
}

// isIdle reports whether a pool's sites have all moved away. No purge need wait for its members.
func (h *hostHistory) isIdle(pool string) bool { return h.idle[pool] }

func (h *hostHistory) expire(now time.Time, dirty map[hostKey]bool) {
	if h.nextExpiry.IsZero() || now.Before(h.nextExpiry) {
		return
	}
	for key, record := range h.records {
		if !record.Until.IsZero() && now.Sub(record.Until) >= removedRetention {
			delete(h.records, key)
			dirty[key] = true
		}
	}
	h.index()
}

func (h *hostHistory) changes(dirty map[hostKey]bool) (changes []store.Change) {
	for key := range dirty {
		var record *hostRecord
		if r, known := h.records[key]; known {
			record = &r
		}
		changes = append(changes, store.Put(hostBucket, key, record))
	}
	return changes
}

// predecessorsOf returns the former pools of all the hosts that some pools serve now.
func (f formerPools) predecessorsOf(top *topology.Topology, pools poolItems) (found []string) {
	if len(f) == 0 {
		return nil
	}
	for key := range servedHosts(top) {
		if pools[key.Pool] != nil {
			found = append(found, f.of(key.Host)...)
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}
