package config

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"syscall"
)

// Read returns the bytes of a regular file of at most MaxFileSize. It waits on
// a pipe only if the process inherited it, as /dev/stdin or /dev/fd/N.
func Read(path string) ([]byte, error) {
	if path == "/dev/stdin" {
		return readBounded(path, os.Stdin, 0)
	}
	if !strings.HasPrefix(path, "/dev/fd/") {
		return readRegular(path)
	}
	f, err := os.Open(path)
	if err != nil {
		return nil, readError(path, err)
	}
	defer f.Close()
	return readBounded(path, f, 0)
}

// Hash returns the SHA-256 of a file's bytes, in hexadecimal.
func Hash(data []byte) string {
	sum := sha256.Sum256(data)
	return hex.EncodeToString(sum[:])
}

func readRegular(path string) ([]byte, error) {
	// Without O_NONBLOCK, opening a FIFO waits for a writer.
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, readError(path, err)
	}
	defer f.Close()
	info, err := f.Stat()
	switch {
	case err != nil:
		return nil, readError(path, err)
	case info.IsDir():
		return nil, fmt.Errorf("%s: this is a directory; name the pool file in it", path)
	case !info.Mode().IsRegular():
		return nil, fmt.Errorf("%s: this is a pipe or device; name a regular file", path)
	case info.Size() > MaxFileSize:
		return nil, fmt.Errorf("%s: %s", path, tooLarge)
	}
	return readBounded(path, f, info.Size())
}

func readBounded(path string, r io.Reader, expected int64) ([]byte, error) {
	buf := bytes.NewBuffer(make([]byte, 0, expected+bytes.MinRead))
	if _, err := buf.ReadFrom(io.LimitReader(r, MaxFileSize+1)); err != nil {
		return nil, readError(path, err)
	}
	if buf.Len() > MaxFileSize {
		return nil, fmt.Errorf("%s: %s", path, tooLarge)
	}
	return buf.Bytes(), nil
}

// readError names the path once, and keeps the cause for errors.Is.
func readError(path string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%s: %w; let the user that runs xds read it", path, err)
	}
	return fmt.Errorf("%s: %w; check the path, or put the file there", path, err)
}
