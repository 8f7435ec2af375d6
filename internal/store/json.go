package store

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"fmt"
)

// KV is the interface that the embedded store and etcd have in common.
type KV interface {
	// List returns all the rows of a bucket.
	List(bucket string) (map[string][]byte, error)
	// Apply makes the changes in order, and returns once they are durable.
	Apply(changes ...Change) error
}

// Put returns the change that stores a key and value as JSON. With a nil value, it deletes the key.
func Put[V any](bucket string, key any, value *V) Change {
	rawKey, _ := json.Marshal(key) // plain data cannot fail
	c := Change{Bucket: bucket, Key: string(rawKey)}
	if value != nil {
		c.Value, _ = json.Marshal(value)
	}
	return c
}

// Decode reverses Put. The value is nil for a deletion.
func Decode[K, V any](c Change) (key K, value *V, err error) {
	err = json.Unmarshal([]byte(c.Key), &key)
	if err != nil || c.Value == nil {
		return key, nil, err
	}
	value = new(V)
	err = json.Unmarshal(c.Value, value)
	return key, value, err
}

// PutCompressed is Put for a value that could outgrow what etcd takes, such as a list of proxies
// or URLs. It stores the value's JSON gzipped, in a base64 JSON string.
func PutCompressed(bucket string, key, value any) Change {
	var compressed bytes.Buffer
	zip, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed) // the level is valid
	_ = json.NewEncoder(zip).Encode(value)                     // plain data, written to memory
	zip.Close()
	return Put(bucket, key, new(compressed.Bytes()))
}

// DecodeCompressed reverses PutCompressed. The value is nil for a deletion.
func DecodeCompressed[K, V any](c Change) (key K, value *V, err error) {
	key, compressed, err := Decode[K, []byte](c)
	if err != nil || compressed == nil {
		return key, nil, err
	}
	zip, err := gzip.NewReader(bytes.NewReader(*compressed))
	if err != nil {
		return key, nil, err
	}
	value = new(V)
	err = json.NewDecoder(zip).Decode(value)
	return key, value, err
}

// Load reads a bucket that Put has filled.
func Load[K comparable, V any](kv KV, bucket string) (map[K]V, error) {
	return LoadSome[K, V](kv, bucket, func(string) bool { return true })
}

// LoadSome is Load for the rows whose stored keys pass a test.
func LoadSome[K comparable, V any](kv KV, bucket string, wanted func(key string) bool) (map[K]V, error) {
	raw, err := kv.List(bucket)
	if err != nil {
		return nil, fmt.Errorf("reading the stored %s: %w", bucket, err)
	}
	rows := make(map[K]V, len(raw))
	for rawKey, rawValue := range raw {
		if !wanted(rawKey) {
			continue
		}
		key, value, err := Decode[K, V](Change{bucket, rawKey, rawValue})
		if err != nil || value == nil {
			return nil, fmt.Errorf("the stored %s are damaged at %q", bucket, rawKey)
		}
		rows[key] = *value
	}
	return rows, nil
}
