package persist

import (
	"bytes"

	"ringkeeper/internal/store"
)

// Table is a bucket whose keys and values are JSON.
type Table[K comparable, V any] struct {
	// Rows is the content. A direct write to it is neither saved nor shared.
	Rows   map[K]V
	bucket string
	state  *State
}

func (t *Table[K, V]) load(s *State, bucket string) (err error) {
	t.bucket = bucket
	t.state = s
	t.Rows, err = store.Load[K, V](s.store, bucket)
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

// Export returns the changes that would store every row.
func (t *Table[K, V]) Export() []store.Change {
	var rows []store.Change
	for key := range t.Rows {
		rows = append(rows, t.current(key))
	}
	return rows
}

// Decode reads a change, and reports whether it would alter this table. A nil value is a deletion.
func (t *Table[K, V]) Decode(c store.Change) (key K, value *V, alters bool) {
	if c.Bucket != t.bucket {
		return key, nil, false
	}
	key, value, err := store.Decode[K, V](c)
	return key, value, err == nil && !bytes.Equal(c.Value, t.current(key).Value)
}

// Apply makes a change, and reports whether it altered this table.
func (t *Table[K, V]) Apply(c store.Change) (key K, altered bool) {
	key, value, alters := t.Decode(c)
	if !alters {
		return key, false
	}
	if value == nil {
		t.Delete(key)
	} else {
		t.Set(key, *value)
	}
	return key, true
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
