package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	fileName = "state.db"
	// damagedSuffix, and then a time, is added to the name of a damaged file.
	damagedSuffix = ".damaged-"

	// metaBucket holds plain text without checksums, so that any release can read the format.
	metaBucket      = "meta"
	formatKey       = "format"
	installationKey = "installation"
	// probeKey exists only during Store.Probe.
	probeKey = "probe"
)

var (
	errDamaged = errors.New("the state is damaged")
	errEmpty   = errors.New("the state is empty")
)

// withChecksum appends a checksum, since bbolt has none for values.
func withChecksum(key, value []byte) []byte {
	sum := crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value)
	return binary.BigEndian.AppendUint32(slices.Clip(value), sum)
}

func stripChecksum(key, stored []byte) ([]byte, error) {
	value := stored[:max(0, len(stored)-crc32.Size)]
	if !bytes.Equal(withChecksum(key, value), stored) {
		return nil, fmt.Errorf("%w at %.100q", errDamaged, key)
	}
	return value, nil
}

// recoverDamage returns errDamaged for the panics and memory faults that a damaged file causes in bbolt.
func recoverDamage(run func() error) (err error) {
	previous := debug.SetPanicOnFault(true)
	defer debug.SetPanicOnFault(previous)
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return run()
}

// openVerified opens a file and checks all of it. A damaged file is renamed, and a new one gets
// the rows that could be read.
func openVerified(path string) (*bbolt.DB, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return create(path, nil)
	}
	if err == nil && info.Size() == 0 { // bbolt would take it for a new file
		return replaceDamaged(path, nil)
	}
	var intact []Change
	db, err := openFile(path)
	if err == nil {
		intact, err = verify(db)
		if err == nil {
			return db, nil
		}
		db.Close()
	}
	if errors.Is(err, errDamaged) {
		return replaceDamaged(path, intact)
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

func replaceDamaged(path string, intact []Change) (*bbolt.DB, error) {
	if err := checkReadable(path); err != nil {
		return nil, fmt.Errorf("%w; fix that, or give another --state", err)
	}
	aside := path + damagedSuffix + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(path, aside); err != nil {
		return nil, fmt.Errorf("%s is damaged, and cannot be set aside: %w", path, err)
	}
	return create(path, intact)
}

// checkReadable tells a failing disk from a damaged file, which look the same through bbolt.
func checkReadable(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	_, err = io.Copy(io.Discard, file)
	return err
}

// openBolt is a variable so that tests can make the system fail.
var openBolt = bbolt.Open

func openFile(path string) (db *bbolt.DB, err error) {
	err = recoverDamage(func() (err error) {
		db, err = openBolt(path, 0o600, &bbolt.Options{Timeout: time.Second})
		return err
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another xds is using this state; stop it, or give this one its own --state")
	case errors.Is(err, syscall.ENOLCK):
		return nil, fmt.Errorf("cannot lock it: %w; give a --state on a file system that has locks", err)
	case isDamage(err):
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	case err != nil:
		return nil, fmt.Errorf("%w; fix that, or give another --state", err)
	}
	return db, nil
}

// isDamage reports whether a failure to open a file lies in its content. Any other failure says
// nothing about the file, which must then be left alone.
func isDamage(err error) bool {
	if err == nil {
		return false
	}
	cutShort := strings.HasPrefix(err.Error(), "file size too small") // bbolt has no value for this error
	return cutShort || errors.Is(err, errDamaged) || errors.Is(err, bolterrors.ErrInvalid) || errors.Is(err, bolterrors.ErrChecksum)
}

func create(path string, rows []Change) (*bbolt.DB, error) {
	db, err := openFile(path)
	if err == nil {
		err = errors.Join(writeFormat(db, Format), write(db, rows))
	}
	if err == nil {
		return db, nil
	}
	if db != nil {
		db.Close()
	}
	if isDiskFull(err) {
		_ = os.Remove(path) // this call created it, and it holds nothing
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

// verify reads every row, and returns those that are intact. The error wraps errDamaged if any is not.
func verify(db *bbolt.DB) (intact []Change, err error) {
	buckets, err := verifyLayout(db)
	if errors.Is(err, errEmpty) { // its creation was interrupted
		return nil, writeFormat(db, Format)
	}
	if err != nil && !errors.Is(err, errDamaged) {
		return nil, err
	}
	for _, bucket := range buckets {
		if bucket == metaBucket {
			continue
		}
		rows, damage := verifyBucket(db, bucket)
		intact = append(intact, rows...)
		err = errors.Join(err, damage)
	}
	return intact, err
}

// verifyLayout checks the format. Even with an error, it returns the names of the buckets that it found.
func verifyLayout(db *bbolt.DB) (buckets []string, err error) {
	err = read(db, func(tx *bbolt.Tx) error {
		listErr := tx.ForEach(func(name []byte, _ *bbolt.Bucket) error {
			buckets = append(buckets, string(name))
			return nil
		})
		meta := tx.Bucket([]byte(metaBucket))
		switch {
		case meta != nil:
			_, formatErr := parseFormat(meta.Get([]byte(formatKey)))
			return errors.Join(listErr, formatErr)
		case buckets == nil:
			return errEmpty
		default:
			return errDamaged
		}
	})
	return buckets, err
}

// verifyBucket returns a bucket's intact rows, and an error if it has others.
func verifyBucket(db *bbolt.DB, bucket string) (intact []Change, err error) {
	err = read(db, func(tx *bbolt.Tx) error {
		var damage error
		cursor := tx.Bucket([]byte(bucket)).Cursor()
		for key, stored := cursor.First(); key != nil; key, stored = cursor.Next() {
			value, err := stripChecksum(key, stored)
			if err != nil {
				damage = err
				continue
			}
			intact = append(intact, Change{bucket, string(key), bytes.Clone(value)})
		}
		return damage
	})
	return intact, err
}

// read runs a read-only transaction on a file that may be damaged.
func read(db *bbolt.DB, run func(*bbolt.Tx) error) error {
	return recoverDamage(func() error { return db.View(run) })
}
