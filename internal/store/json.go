package store

import (
	"encoding/json"
	"fmt"
)

// KV is what every store can do.
type KV interface {
	// List returns all of a bucket.
	List(bucket string) (map[string][]byte, error)
	// Apply makes the changes in order, and returns once they are durable.
	Apply(changes ...Change) error
}

// Put returns the change that stores a key and value as JSON, or with a nil value deletes it.
func Put[V any](bucket string, key any, value *V) Change {
	rawKey, _ := json.Marshal(key) // plain data cannot fail
	c := Change{Bucket: bucket, Key: string(rawKey)}
	if value != nil {
		c.Value, _ = json.Marshal(value)
	}
	return c
}

// Decode reverses Put.
func Decode[K, V any](c Change) (key K, value *V, err error) {
	if err = json.Unmarshal([]byte(c.Key), &key); err == nil && c.Value != nil {
		value = new(V)
		err = json.Unmarshal(c.Value, value)
	}
	return key, value, err
}

// Load reads a bucket that Put has filled.
func Load[K comparable, V any](kv KV, bucket string) (map[K]V, error) {
	raw, err := kv.List(bucket)
	if err != nil {
		return nil, fmt.Errorf("reading the stored %s: %w", bucket, err)
	}
	rows := make(map[K]V, len(raw))
	for rawKey, rawValue := range raw {
		key, value, err := Decode[K, V](Change{bucket, rawKey, rawValue})
		if err != nil || value == nil {
			return nil, fmt.Errorf("the stored %s are damaged at %q", bucket, rawKey)
		}
		rows[key] = *value
	}
	return rows, nil
}
