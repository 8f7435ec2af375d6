package store

import (
	"errors"
	"fmt"
	"os"
	"strconv"

	"go.etcd.io/bbolt"
)

const (
	// Format is the version of what is stored, in all buckets. A change that an
	// older release would misread must raise it, and come with a migration.
	//
	// Format 2 adds fields and buckets to format 1, and changes none, so migrating only raises the number.
	Format = 2
	// oldestFormat is the oldest that this release opens.
	oldestFormat = 1
)

// ErrFormat is wrapped by the error that refuses the state of a newer release.
var ErrFormat = errors.New("run the newer xds that wrote it, or give this one a state of its own")

// parseFormat refuses a stored format that this release cannot open.
func parseFormat(stored []byte) (int, error) {
	format, err := strconv.Atoi(string(stored))
	if err != nil || format < oldestFormat {
		return 0, fmt.Errorf("%w: it has no format", errDamaged)
	}
	if format > Format {
		return 0, fmt.Errorf("the state has format %d, and this xds knows none after %d; %w", format, Format, ErrFormat)
	}
	return format, nil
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

// migrate brings a verified file to Format. It first copies the file to PATH.format-N, for a rollback.
func migrate(db *bbolt.DB) error {
	var format int
	err := read(db, func(tx *bbolt.Tx) (err error) {
		format, err = parseFormat(tx.Bucket([]byte(metaBucket)).Get([]byte(formatKey)))
		if err != nil || format == Format {
			return err
		}
		return copyFile(tx, fmt.Sprintf("%s.format-%d", db.Path(), format))
	})
	if err != nil || format == Format {
		return err
	}
	return writeFormat(db, Format)
}

// copyFile writes a durable copy of what a transaction sees, or leaves none.
func copyFile(tx *bbolt.Tx, path string) error {
	file, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}
	_, err = tx.WriteTo(file)
	err = errors.Join(err, file.Sync(), file.Close())
	if err != nil {
		_ = os.Remove(path) // the next attempt overwrites it in any case
	}
	return err
}
