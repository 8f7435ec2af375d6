package store

import (
	"crypto/sha256"
	"fmt"
	"net/url"
	"os"
	"os/user"
	"path/filepath"
	"strings"
	"syscall"
)

// DefaultDir returns where to keep the state of a pool file: the directory that
// systemd provides, or else one for that file under the user's XDG state home. The
// replica's name may be empty.
func DefaultDir(poolFile, replica string) (string, error) {
	if dirs := filepath.SplitList(os.Getenv("STATE_DIRECTORY")); len(dirs) > 0 {
		return dirs[0], nil
	}
	home := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(home) {
		userHome, err := homeDir()
		if err != nil {
			return "", fmt.Errorf("cannot find a home for the state: %w; name a directory with --state", err)
		}
		home = filepath.Join(userHome, ".local", "state")
	}
	// Symbolic links are not followed, so a deployment that swaps one keeps its state.
	path, err := filepath.Abs(poolFile)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(path))
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	dir := filepath.Join(home, "ringkeeper", fmt.Sprintf("%.40s-%x", name, sum[:6]))
	if replica == "" {
		return dir, nil
	}
	// Each replica on a machine has its own directory. The first takes over the one used without etcd.
	own := dir + "-" + url.PathEscape(replica)
	if _, err := os.Stat(own); err != nil && !inUse(dir) {
		_ = os.Rename(dir, own) // there may be nothing to inherit
	}
	return own, nil
}

// inUse reports whether some process has the store in dir open.
func inUse(dir string) bool {
	file, err := os.Open(filepath.Join(dir, fileName))
	if err != nil {
		return false
	}
	defer file.Close()
	return syscall.Flock(int(file.Fd()), syscall.LOCK_EX|syscall.LOCK_NB) != nil
}

func homeDir() (string, error) {
	if home, err := os.UserHomeDir(); err == nil {
		return home, nil
	}
	current, err := user.Current()
	if err != nil {
		return "", err
	}
	return current.HomeDir, nil
}
