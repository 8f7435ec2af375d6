package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io/fs"
	"os"
	"runtime/debug"
	"slices"
	"strconv"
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
)

var (
	// ErrFormat is wrapped by the error that refuses the state of a newer release.
	ErrFormat = errors.New("run the newer xds that wrote it, or give this one a state of its own")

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
	aside := path + damagedSuffix + time.Now().UTC().Format("20060102T150405.000")
	if err := os.Rename(path, aside); err != nil {
		return nil, fmt.Errorf("%s is damaged, and cannot be set aside: %w", path, err)
	}
	return create(path, intact)
}

func openFile(path string) (db *bbolt.DB, err error) {
	err = recoverDamage(func() (err error) {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
		return err
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another xds is using this state; stop it, or give this one its own --state")
	case errors.As(err, new(*fs.PathError)), isDiskFull(err):
		return nil, fmt.Errorf("%w; fix that, or give another --state", err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return db, nil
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

func writeFormat(db *bbolt.DB, format int) error {
	return db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(formatKey), []byte(strconv.Itoa(format)))
	})
}

// checkFormat refuses any stored format but Format.
func checkFormat(stored []byte) error {
	format, err := strconv.Atoi(string(stored))
	if err != nil {
		return fmt.Errorf("%w: it has no format", errDamaged)
	}
	if format != Format {
		return fmt.Errorf("the state has format %d, and this xds knows only %d; %w", format, Format, ErrFormat)
	}
	return nil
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
			return errors.Join(listErr, checkFormat(meta.Get([]byte(formatKey))))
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
