// Package store keeps state across restarts, as values in named buckets. What
// the values mean is up to the package that owns the bucket.
package store

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"go.etcd.io/bbolt"
)

// Format is the version of what is stored, in all buckets. A change that an
// older release would misread must raise it, and come with a migration.
const Format = 1

// Change sets a key, or with a nil Value deletes it.
type Change struct {
	Bucket, Key string
	Value       []byte
}

// Store is a state directory that this process has to itself. It is safe for
// concurrent use.
type Store struct {
	path string

	mu sync.Mutex // guards the rest
	// db is nil while the disk has had no room for it.
	db *bbolt.DB
	// failure is that of the last write.
	failure error
	// damaged lists the files that have been set aside.
	damaged []string
}

// Open opens a state directory, creating it if need be. Neither damage nor a full
// disk is an error, since routing must go on: Trouble tells of them.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the state directory: %w; name a writable one with --state", err)
	}
	s := &Store{path: filepath.Join(dir, fileName)}
	if s.db, s.failure = openWhole(s.path); s.failure != nil && !full(s.failure) {
		return nil, s.failure
	}
	entries, _ := os.ReadDir(dir) // it has just been used
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), fileName+damagedSuffix) {
			s.damaged = append(s.damaged, filepath.Join(dir, entry.Name()))
		}
	}
	// A directory that has other uses is left as it is. The file is private in any case.
	if !slices.ContainsFunc(entries, func(e os.DirEntry) bool { return !strings.HasPrefix(e.Name(), fileName) }) {
		_ = os.Chmod(dir, 0o700) // it may be another user's
	}
	return s, nil
}

func full(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// Trouble says why the last write failed, or that the state was found damaged, or "".
func (s *Store) Trouble() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure != nil {
		return "it cannot be saved: " + s.failure.Error()
	}
	for _, path := range s.damaged {
		if _, err := os.Stat(path); err == nil {
			return fmt.Sprintf("it was damaged, and is kept as %s. What could be read was carried over, but drains and owed purges may be lost: "+
				"check them, and then remove that file", path)
		}
	}
	return ""
}

// Path returns that of the store's file.
func (s *Store) Path() string {
	path, _ := filepath.Abs(s.path) // it has been opened
	return path
}

// Close releases the directory.
func (s *Store) Close() error {
	if db := s.current(); db != nil {
		return db.Close()
	}
	return nil
}

func (s *Store) current() *bbolt.DB {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.db
}

func (s *Store) view(bucket string, read func(*bbolt.Bucket) error) error {
	db := s.current()
	if db == nil {
		return nil
	}
	return guarded(func() error {
		return db.View(func(tx *bbolt.Tx) error {
			if b := tx.Bucket([]byte(bucket)); b != nil {
				return read(b)
			}
			return nil
		})
	})
}

// Get returns a key's value, or nil.
func (s *Store) Get(bucket, key string) (value []byte, err error) {
	err = s.view(bucket, func(b *bbolt.Bucket) (err error) {
		if sealed := b.Get([]byte(key)); sealed != nil {
			value, err = unseal([]byte(key), sealed)
		}
		value = bytes.Clone(value)
		return err
	})
	return value, err
}

// List returns all of a bucket.
func (s *Store) List(bucket string) (map[string][]byte, error) {
	values := map[string][]byte{}
	return values, s.view(bucket, func(b *bbolt.Bucket) error {
		return b.ForEach(func(key, sealed []byte) error {
			value, err := unseal(key, sealed)
			values[string(key)] = bytes.Clone(value)
			return err
		})
	})
}

// Apply makes all the changes or none, and returns once they are on disk.
func (s *Store) Apply(changes ...Change) error {
	if len(changes) == 0 {
		return nil
	}
	s.mu.Lock()
	if s.db == nil {
		s.db, s.failure = openWhole(s.path)
	}
	db, err := s.db, s.failure
	s.mu.Unlock()
	if db != nil {
		err = write(db, changes)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
	return err
}

func write(db *bbolt.DB, changes []Change) error {
	return guarded(func() error {
		return db.Update(func(tx *bbolt.Tx) error {
			for _, c := range changes {
				b, err := tx.CreateBucketIfNotExists([]byte(c.Bucket))
				if err != nil {
					return err
				}
				if c.Value == nil {
					err = b.Delete([]byte(c.Key))
				} else {
					err = b.Put([]byte(c.Key), seal([]byte(c.Key), c.Value))
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}
