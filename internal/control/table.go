package control

import (
	"bytes"

	"ringkeeper/internal/store"
)

// table mirrors a bucket whose keys and values are JSON.
type table[K comparable, V any] struct {
	rows   map[K]V
	bucket string
	memory *memory
}

func (t *table[K, V]) open(m *memory, bucket string) (err error) {
	t.bucket, t.memory = bucket, m
	t.rows, err = store.Load[K, V](m.store, bucket)
	return err
}

// change returns what would store a row, or with a nil value delete it.
func (t *table[K, V]) change(key K, value *V) store.Change { return store.Put(t.bucket, key, value) }

// current returns what would store a row as it now is.
func (t *table[K, V]) current(key K) store.Change {
	if value, found := t.rows[key]; found {
		return t.change(key, &value)
	}
	return t.change(key, nil)
}

func (t *table[K, V]) all() (rows []store.Change) {
	for key := range t.rows {
		rows = append(rows, t.current(key))
	}
	return rows
}

// news decodes a change, if it is to this table and not what the table has already.
func (t *table[K, V]) news(c store.Change) (key K, value *V, ok bool) {
	if c.Bucket != t.bucket {
		return key, nil, false
	}
	key, value, err := store.Decode[K, V](c)
	return key, value, err == nil && !bytes.Equal(c.Value, t.current(key).Value)
}

// absorb takes in a change that has been stored, and reports whether it was news.
func (t *table[K, V]) absorb(c store.Change) (K, bool) {
	key, value, ok := t.news(c)
	switch {
	case !ok:
		return key, false
	case value == nil:
		t.drop(key)
	default:
		t.set(key, *value)
	}
	if !t.memory.replicated { // then it came from the store that we would write it to
		delete(t.memory.unsaved, [2]string{c.Bucket, c.Key})
	}
	return key, true
}

func (t *table[K, V]) set(key K, value V) {
	t.rows[key] = value
	t.memory.keep(t.change(key, &value))
}

func (t *table[K, V]) drop(key K) {
	if _, found := t.rows[key]; found {
		delete(t.rows, key)
		t.memory.keep(t.change(key, nil))
	}
}

// share is set, on every replica.
func (t *table[K, V]) share(key K, value V) {
	t.set(key, value)
	t.memory.tell(t.current(key))
}

// withdraw is drop, on every replica.
func (t *table[K, V]) withdraw(key K) {
	if _, found := t.rows[key]; found {
		t.drop(key)
		t.memory.tell(t.current(key))
	}
}
