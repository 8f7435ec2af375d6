package control

import (
	"ringkeeper/internal/config"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// noteRenames records the drains that have followed a renamed pool. If etcd is out of reach, they
// exist only here, and a join would take them for drains that another replica has ended.
func (r *replicated) noteRenames(before, after *config.Config) {
	for renamed, original := range renamedDrains(r.saved.Drains.Rows, before, after) {
		if first, unshared := r.saved.Renamed.Rows[original]; unshared {
			original = first
		}
		r.saved.Renamed.Set(renamed, original)
	}
}

// confirmRename ends the record of a renamed drain once a change to it has come from etcd.
func (r *replicated) confirmRename(c store.Change) {
	if c.Bucket != r.saved.Drains.Bucket() {
		return
	}
	if ref, _, err := store.Decode[topology.Ref, topology.Drain](c); err == nil {
		r.saved.Renamed.Delete(ref)
	}
}

// unsharedRenames returns the renamed drains that the shared rows lack, while they still have the
// original. Both may then be pruned, since this replica has served both names.
func (r *replicated) unsharedRenames(shared []store.Change) []store.Change {
	drains := &r.saved.Drains
	var unshared []store.Change
	for renamed, original := range r.saved.Renamed.Rows {
		drain, drained := drains.Rows[renamed]
		originalEnded := len(notAmong(shared, []store.Change{drains.Change(original, nil)})) > 0
		if !drained || originalEnded {
			r.saved.Renamed.Delete(renamed)
			continue
		}
		unshared = append(unshared, drains.Change(renamed, &drain))
		r.onceListed[original] = true
		r.onceListed[renamed] = true
		if live := r.generations.live; live != nil {
			live.pruned = false
		}
	}
	return notAmong(shared, unshared)
}
