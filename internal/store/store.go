// Package store keeps state across restarts, as values in named buckets. What
// the values mean is up to the package that owns the bucket.
package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

// Format is the version of what is stored, in all buckets. A change that an
// older release would misread must raise it, and come with a migration.
const Format = 1

const metaBucket, formatKey = "meta", "format"

// Change sets a key, or with a nil Value deletes it.
type Change struct {
	Bucket, Key string
	Value       []byte
}

// Store is a state directory that this process has to itself. It is safe for
// concurrent use.
type Store struct {
	db *bbolt.DB
}

// Open opens a state directory, creating it if need be.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the state directory: %w; name a writable one with --state", err)
	}
	path := filepath.Join(dir, "state.db")
	db, err := bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("another xds is using the state in %s; stop it, or give this one its own --state", dir)
	} else if err != nil {
		return nil, fmt.Errorf("cannot open %s: %w; mend it, or move it away to start afresh", path, err)
	}
	s := &Store{db}
	if err := s.stamp(); err != nil {
		db.Close()
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return s, nil
}

// stamp marks a new store with the format, and refuses any other.
func (s *Store) stamp() error {
	format, err := s.Get(metaBucket, formatKey)
	switch {
	case err != nil:
		return err
	case format == nil:
		return s.Apply(Change{metaBucket, formatKey, []byte(strconv.Itoa(Format))})
	case string(format) != strconv.Itoa(Format):
		return fmt.Errorf("the state has format %s, and this xds knows only %d; run the newer xds that wrote it, or use another --state", format, Format)
	}
	return nil
}

// Close releases the directory.
func (s *Store) Close() error { return s.db.Close() }

// Get returns a key's value, or nil.
func (s *Store) Get(bucket, key string) (value []byte, err error) {
	err = s.db.View(func(tx *bbolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			value = bytes.Clone(b.Get([]byte(key)))
		}
		return nil
	})
	return value, err
}

// List returns all of a bucket.
func (s *Store) List(bucket string) (map[string][]byte, error) {
	values := map[string][]byte{}
	err := s.db.View(func(tx *bbolt.Tx) error {
		b := tx.Bucket([]byte(bucket))
		if b == nil {
			return nil
		}
		return b.ForEach(func(key, value []byte) error {
			values[string(key)] = bytes.Clone(value)
			return nil
		})
	})
	return values, err
}

// Apply makes all the changes or none, and returns once they are on disk.
func (s *Store) Apply(changes ...Change) error {
	if len(changes) == 0 {
		return nil
	}
	return s.db.Update(func(tx *bbolt.Tx) error {
		for _, c := range changes {
			b, err := tx.CreateBucketIfNotExists([]byte(c.Bucket))
			if err != nil {
				return err
			}
			if c.Value == nil {
				err = b.Delete([]byte(c.Key))
			} else {
				err = b.Put([]byte(c.Key), c.Value)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}
