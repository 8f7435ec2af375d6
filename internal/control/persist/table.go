package persist

import (
	"bytes"

	"ringkeeper/internal/health"
	"ringkeeper/internal/store"
)

// Merge is what a replica that joins the others does with the rows that only it has.
type Merge int

const (
	// Local rows are never shared.
	Local Merge = iota
	// Union shares them.
	Union
	// SharedWins deletes them, since another replica has ended them.
	// But a server that brings its own state to etcd shares them.
	SharedWins
	// WithPurges is like SharedWins, except that such a server leaves the sharing to the purge service.
	WithPurges
)

// Effect is what must follow from a change to a row. Nothing follows from the zero Effect.
type Effect struct {
	// Pool is a pool that the change makes stale.
	Pool string
	// Reset starts that pool's checks afresh, and Probes says that it has other addresses to probe.
	Reset, Probes bool
	// Target makes stale the pools that use it.
	Target health.ID
	// PurgedPools makes stale every pool that takes purges. A hold follows its address into any of them.
	PurgedPools bool
}

// Table is a bucket whose keys and values are JSON.
type Table[K comparable, V any] struct {
	// Rows is the content. A direct write to it is neither saved nor shared.
	Rows map[K]V

	state  *State
	bucket string
	merge  Merge
	// effect is called once a change has been made. It is nil if State.Apply is to leave the table alone.
	effect func(K) Effect
	// owns picks out the table's stored keys, in case it shares its bucket.
	owns func(key string) bool
}

// anyTable is a Table of any types.
type anyTable interface {
	load() error
	applyWithEffect(store.Change) (Effect, bool)
	exportIf(Merge) []store.Change
}

func (t *Table[K, V]) declare(s *State, bucket string, merge Merge, effect func(K) Effect) {
	*t = Table[K, V]{state: s, bucket: bucket, merge: merge, effect: effect, owns: func(string) bool { return true }}
	s.all = append(s.all, t)
}

func (t *Table[K, V]) load() (err error) {
	t.Rows, err = store.LoadSome[K, V](t.state.store, t.bucket, t.owns)
	return err
}

// Bucket returns the name of the table's bucket.
func (t *Table[K, V]) Bucket() string { return t.bucket }

// Change returns the change that would store a row, or with a nil value delete it.
func (t *Table[K, V]) Change(key K, value *V) store.Change { return store.Put(t.bucket, key, value) }

// current returns the change that would store a row as it is.
func (t *Table[K, V]) current(key K) store.Change {
	if value, found := t.Rows[key]; found {
		return t.Change(key, &value)
	}
	return t.Change(key, nil)
}

func (t *Table[K, V]) exportIf(merge Merge) []store.Change {
	if t.merge != merge {
		return nil
	}
	var rows []store.Change
	for key := range t.Rows {
		rows = append(rows, t.current(key))
	}
	return rows
}

// Decode reads a change, and reports whether it would alter this table. A nil value is a deletion.
func (t *Table[K, V]) Decode(c store.Change) (key K, value *V, alters bool) {
	if c.Bucket != t.bucket || !t.owns(c.Key) {
		return key, nil, false
	}
	key, value, err := store.Decode[K, V](c)
	return key, value, err == nil && !bytes.Equal(c.Value, t.current(key).Value)
}

func (t *Table[K, V]) applyWithEffect(c store.Change) (effect Effect, altered bool) {
	key, value, alters := t.Decode(c)
	if !alters || t.effect == nil {
		return Effect{}, false
	}
	if value == nil {
		t.Delete(key)
	} else {
		t.Set(key, *value)
	}
	return t.effect(key), true
}

// Set stores a row on this server.
func (t *Table[K, V]) Set(key K, value V) {
	t.Rows[key] = value
	t.state.save(t.Change(key, &value))
}

// Delete removes a row on this server.
func (t *Table[K, V]) Delete(key K) {
	if _, found := t.Rows[key]; found {
		delete(t.Rows, key)
		t.state.save(t.Change(key, nil))
	}
}

// SetShared stores a row on every replica.
func (t *Table[K, V]) SetShared(key K, value V) {
	t.Set(key, value)
	t.state.Broadcast(t.current(key))
}

// DeleteShared removes a row on every replica, if this one has it.
func (t *Table[K, V]) DeleteShared(key K) {
	if _, found := t.Rows[key]; found {
		t.Delete(key)
		t.state.Broadcast(t.current(key))
	}
}

// ReplaceShared makes some rows, on every replica, the only ones among those for which within holds.
// It reports whether that added or removed a key.
func (t *Table[K, V]) ReplaceShared(within func(K) bool, rows map[K]V) (keysChanged bool) {
	for key := range t.Rows {
		if _, kept := rows[key]; !kept && within(key) {
			t.DeleteShared(key)
			keysChanged = true
		}
	}
	for key, value := range rows {
		_, known := t.Rows[key]
		keysChanged = keysChanged || !known
		if !bytes.Equal(t.Change(key, &value).Value, t.current(key).Value) {
			t.SetShared(key, value)
		}
	}
	return keysChanged
}
