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
	"strconv"
	"time"

	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"
)

const (
	fileName = "state.db"
	// The format is stored as plain text, so that any release can read it.
	metaBucket, formatKey = "meta", "format"
	damagedSuffix         = ".damaged-"
)

var (
	// ErrFormat is why the state of a newer release is refused.
	ErrFormat = errors.New("run the newer xds that wrote it, or give this one a state of its own")

	errDamaged   = errors.New("the state is damaged")
	errUnstamped = errors.New("the state is empty")
)

// seal appends a checksum, since bbolt has none for values.
func seal(key, value []byte) []byte {
	return binary.BigEndian.AppendUint32(value[:len(value):len(value)], crc32.Update(crc32.ChecksumIEEE(key), crc32.IEEETable, value))
}

func unseal(key, sealed []byte) ([]byte, error) {
	value := sealed[:max(0, len(sealed)-crc32.Size)]
	if !bytes.Equal(seal(key, value), sealed) {
		return nil, fmt.Errorf("%w at %.100q", errDamaged, key)
	}
	return value, nil
}

// guarded turns into an error the panics and faults by which bbolt meets a damaged file.
func guarded(run func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", errDamaged, cause)
		}
	}()
	return run()
}

// openWhole opens a file and reads all of it. One that is damaged is set aside, and
// a new one gets what could be read.
func openWhole(path string) (*bbolt.DB, error) {
	info, err := os.Stat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return create(path, nil)
	}
	var db *bbolt.DB
	var rows []Change
	if err == nil && info.Size() == 0 {
		err = errDamaged
	} else if db, err = openFile(path); err == nil {
		if rows, err = verify(db); err == nil {
			return db, nil
		}
		db.Close()
	}
	if !errors.Is(err, errDamaged) {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	if err := os.Rename(path, path+damagedSuffix+time.Now().UTC().Format("20060102T150405.000")); err != nil {
		return nil, fmt.Errorf("%s is damaged, and cannot be set aside: %w", path, err)
	}
	return create(path, rows)
}

func openFile(path string) (db *bbolt.DB, err error) {
	err = guarded(func() (err error) {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second})
		return err
	})
	switch {
	case errors.Is(err, bolterrors.ErrTimeout):
		return nil, errors.New("another xds is using this state; stop it, or give this one its own --state")
	case errors.As(err, new(*fs.PathError)), full(err):
		return nil, fmt.Errorf("%w; mend that, or give another --state", err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", errDamaged, err)
	}
	return db, nil
}

func create(path string, rows []Change) (*bbolt.DB, error) {
	db, err := openFile(path)
	if err == nil {
		err = errors.Join(stamp(db, Format), write(db, rows))
	}
	if err == nil {
		return db, nil
	}
	if db != nil {
		db.Close()
	}
	if full(err) {
		_ = os.Remove(path) // it is ours, and holds nothing
	}
	return nil, fmt.Errorf("%s: %w", path, err)
}

func stamp(db *bbolt.DB, format int) error {
	return db.Update(func(tx *bbolt.Tx) error {
		meta, err := tx.CreateBucketIfNotExists([]byte(metaBucket))
		if err != nil {
			return err
		}
		return meta.Put([]byte(formatKey), []byte(strconv.Itoa(format)))
	})
}

// checkFormat refuses the stamp of a format that is not ours.
func checkFormat(stamp []byte) error {
	switch format, err := strconv.Atoi(string(stamp)); {
	case err != nil:
		return fmt.Errorf("%w: it has no format", errDamaged)
	case format != Format:
		return fmt.Errorf("the state has format %d, and this xds knows only %d; %w", format, Format, ErrFormat)
	}
	return nil
}

// verify reads every row. If it finds damage, it returns those that are sound.
func verify(db *bbolt.DB) (sound []Change, damage error) {
	var buckets []string
	damage = guarded(func() error {
		return db.View(func(tx *bbolt.Tx) error {
			err := tx.ForEach(func(name []byte, _ *bbolt.Bucket) error { buckets = append(buckets, string(name)); return nil })
			if meta := tx.Bucket([]byte(metaBucket)); meta != nil {
				return errors.Join(err, checkFormat(meta.Get([]byte(formatKey))))
			} else if buckets == nil {
				return errUnstamped
			}
			return errDamaged
		})
	})
	if errors.Is(damage, errUnstamped) { // its making was cut short
		return nil, stamp(db, Format)
	} else if damage != nil && !errors.Is(damage, errDamaged) {
		return nil, damage
	}
	for _, bucket := range buckets {
		damage = errors.Join(damage, guarded(func() error {
			return db.View(func(tx *bbolt.Tx) (flaw error) {
				cursor := tx.Bucket([]byte(bucket)).Cursor()
				for key, sealed := cursor.First(); key != nil && bucket != metaBucket; key, sealed = cursor.Next() {
					if value, err := unseal(key, sealed); err != nil {
						flaw = err
					} else {
						sound = append(sound, Change{bucket, string(key), bytes.Clone(value)})
					}
				}
				return flaw
			})
		}))
	}
	return sound, damage
}
