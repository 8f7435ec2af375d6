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
	"time"

	"go.etcd.io/bbolt"
)

// probeDelay is the least time from a failed write to a probe, which spares a failing disk.
const probeDelay = 500 * time.Millisecond

// Change sets a key, or with a nil Value deletes it.
type Change struct {
	Bucket, Key string
	Value       []byte
}

// Store is the embedded KV: a bbolt file in a state directory that only this process uses. It is
// safe for concurrent use: mu guards its fields, and bbolt serializes the writes.
type Store struct {
	path string
	// failed holds a value once writes have begun to fail.
	failed chan struct{}

	mu sync.Mutex // guards the rest
	// db is nil while the disk has had no room for it.
	db *bbolt.DB
	// migrated is set once db is known to have Format. Until then it is only read.
	migrated bool
	// failure is the error of the last write, or nil, and lastSize and lastAt are that write's bytes and time.
	failure  error
	lastSize int
	lastAt   time.Time
	// damaged lists the files that have been set aside.
	damaged []string
}

// Open opens a state directory, creating it if need be. Neither damage nor a full
// disk is an error, since routing must go on: Problem reports them.
func Open(dir string) (*Store, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, fmt.Errorf("cannot create the state directory: %w; name a writable one with --state", err)
	}
	s := &Store{path: filepath.Join(dir, fileName), failed: make(chan struct{}, 1)}
	_, s.failure = s.ensureOpen()
	if s.db == nil && !isDiskFull(s.failure) {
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
	s.recordWrite(changes, err)
	return err
}

func (s *Store) recordWrite(changes []Change, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil && s.failure == nil {
		select {
		case s.failed <- struct{}{}:
		default:
		}
	}
	s.failure = err
	s.lastAt = time.Now()
	s.lastSize = 0
	for _, c := range changes {
		s.lastSize += len(c.Value)
	}
}

// Failed gets a value when writes begin to fail, whoever made them. It is for one receiver.
func (s *Store) Failed() <-chan struct{} { return s.failed }

// Probe finds out whether the disk has recovered, if the last write failed. It writes as much
// as that did, since a smaller write may fit into the file's free pages.
func (s *Store) Probe() {
	s.mu.Lock()
	due := s.failure != nil && time.Since(s.lastAt) >= probeDelay
	size := s.lastSize
	s.mu.Unlock()
	if due && s.Apply(Change{metaBucket, probeKey, make([]byte, size)}) == nil {
		_ = s.Apply(Change{Bucket: metaBucket, Key: probeKey}) // Problem reports a failure
	}
}

// ensureOpen returns the file, ready for writing. What a full disk has prevented, it tries again.
func (s *Store) ensureOpen() (*bbolt.DB, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	if s.db == nil {
		s.db, err = openVerified(s.path)
	}
	if err == nil && !s.migrated {
		err = migrate(s.db)
		s.migrated = err == nil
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
