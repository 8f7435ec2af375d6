package config

import (
	"io/fs"
	"path/filepath"
)

// Files holds the files that a pool file names, by the path that it gives.
// One that could not be read is nil.
type Files map[string][]byte

// Reader gives the content of a file that a pool file names.
type Reader func(path string) ([]byte, error)

// Beside returns a reader for which relative paths start at a pool file's directory.
func Beside(poolFile string) Reader {
	return func(path string) ([]byte, error) {
		if !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(poolFile), path)
		}
		return readRegular(path)
	}
}

// Recording returns a reader that reads each file once, and keeps it in f.
func (f Files) Recording(read Reader) Reader {
	return func(path string) (data []byte, err error) {
		if f[path] == nil {
			f[path], err = read(path)
		}
		return f[path], err
	}
}

// Read is a Reader of the files that are held.
func (f Files) Read(path string) ([]byte, error) {
	if f[path] == nil {
		return nil, &fs.PathError{Op: "recall", Path: path, Err: fs.ErrNotExist}
	}
	return f[path], nil
}
