package purge

import (
	"ringkeeper/internal/handoff"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// Fence is a hold or a pause, as something that every proxy must acknowledge before a purge relies on it.
type Fence struct {
	// Pool is the one whose rings it changes.
	Pool string
	// ID names it in the reports of replicas, and Since tells it from earlier fences with that ID.
	ID    string
	Since int64
}

func holdFence(ref topology.Ref, hold topology.Hold) Fence {
	return Fence{Pool: ref.Pool, ID: ref.String(), Since: hold.Since}
}

func pauseFence(pool string, pause handoff.Pause) Fence {
	return Fence{Pool: pool, ID: pool + "/", Since: pause.Since}
}

// DecodeFence reads a change to topology.HoldBucket. It returns nil for a deletion, or for what it cannot read.
func DecodeFence(c store.Change) *Fence {
	if handoff.IsPauseKey(c.Key) {
		key, pause, err := store.Decode[handoff.PauseKey, handoff.Pause](c)
		if err != nil || pause == nil {
			return nil
		}
		return new(pauseFence(key.Pool, *pause))
	}
	ref, hold, err := store.Decode[topology.Ref, topology.Hold](c)
	if err != nil || hold == nil {
		return nil
	}
	return new(holdFence(ref, *hold))
}

func loadHolds(kv store.KV) (map[topology.Ref]topology.Hold, error) {
	return store.LoadSome[topology.Ref, topology.Hold](kv, topology.HoldBucket, topology.IsHoldKey)
}

func loadPauses(kv store.KV) (map[handoff.PauseKey]handoff.Pause, error) {
	return store.LoadSome[handoff.PauseKey, handoff.Pause](kv, topology.HoldBucket, handoff.IsPauseKey)
}
