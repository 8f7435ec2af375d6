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

// Store is the embedded KV: a bbolt file in a state directory that only this process uses. It is
// safe for concurrent use: mu guards its fields, and bbolt serializes the writes.
type Store struct {
	path string

	mu sync.Mutex // guards the rest
	// db is nil while the disk has had no room for it.
	db *bbolt.DB
	// failure is the error of the last write, or nil.
	failure error
	// damaged lists the files that have been set aside.
	damaged []string
}

// Open opens a state directory, creating it if need be. Neither damage nor a full
// disk is an error, since routing must go on: Trouble reports them.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the state directory: %w; name a writable one with --state", err)
	}
	s := &Store{path: filepath.Join(dir, fileName)}
	s.db, s.failure = openVerified(s.path)
	if s.failure != nil && !isDiskFull(s.failure) {
		return nil, s.failure
	}
	entries, _ := os.ReadDir(dir) // it has just been used
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), fileName+damagedSuffix) {
			s.damaged = append(s.damaged, filepath.Join(dir, entry.Name()))
		}
	}
	// A directory that has other uses is left as it is. The file is private in any case.
	isForeign := func(e os.DirEntry) bool { return !strings.HasPrefix(e.Name(), fileName) }
	if !slices.ContainsFunc(entries, isForeign) {
		_ = os.Chmod(dir, 0o700) // it may be another user's
	}
	return s, nil
}

func isDiskFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG)
}

// Problem says why the last write failed, or that the state was found damaged, or "".
func (s *Store) Problem() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.failure != nil {
		return "it cannot be saved: " + s.failure.Error()
	}
	for _, path := range s.damaged {
		if _, err := os.Stat(path); err == nil {
			return fmt.Sprintf("it was damaged, and is kept as %s. What could be read was carried over, "+
				"but drains and owed purges may be lost: check them, and then remove that file", path)
		}
	}
	return ""
}

// Path returns the absolute path of the store's file.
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

// view calls visit with a bucket, unless that does not exist.
func (s *Store) view(bucket string, visit func(*bbolt.Bucket) error) error {
	db := s.current()
	if db == nil {
		return nil
	}
	return read(db, func(tx *bbolt.Tx) error {
		if b := tx.Bucket([]byte(bucket)); b != nil {
			return visit(b)
		}
		return nil
	})
}

// Get returns a key's value, or nil.
func (s *Store) Get(bucket, key string) (value []byte, err error) {
	err = s.view(bucket, func(b *bbolt.Bucket) (err error) {
		if stored := b.Get([]byte(key)); stored != nil {
			value, err = stripChecksum([]byte(key), stored)
		}
		value = bytes.Clone(value)
		return err
	})
	return value, err
}

// List returns all the rows of a bucket.
func (s *Store) List(bucket string) (map[string][]byte, error) {
	values := map[string][]byte{}
	err := s.view(bucket, func(b *bbolt.Bucket) error {
		return b.ForEach(func(key, stored []byte) error {
			value, err := stripChecksum(key, stored)
			values[string(key)] = bytes.Clone(value)
			return err
		})
	})
	return values, err
}

// Apply makes all the changes or none, and returns once they are on disk.
func (s *Store) Apply(changes ...Change) error {
	if len(changes) == 0 {
		return nil
	}
	db, err := s.ensureOpen()
	if err == nil {
		err = write(db, changes)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
	return err
}

// ensureOpen returns the file, and tries again to open it if the disk was full.
func (s *Store) ensureOpen() (*bbolt.DB, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	if s.db == nil {
		s.db, err = openVerified(s.path)
	}
	return s.db, err
}

func write(db *bbolt.DB, changes []Change) error {
	return recoverDamage(func() error {
		return db.Update(func(tx *bbolt.Tx) error {
			for _, c := range changes {
				b, err := tx.CreateBucketIfNotExists([]byte(c.Bucket))
				if err != nil {
					return err
				}
				if c.Value == nil {
					err = b.Delete([]byte(c.Key))
				} else {
					err = b.Put([]byte(c.Key), withChecksum([]byte(c.Key), c.Value))
				}
				if err != nil {
					return err
				}
			}
			return nil
		})
	})
}
