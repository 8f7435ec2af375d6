package store

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"strings"
)

// DefaultDir returns where to keep the state of a pool file: the directory that
// systemd provides, or else one for that file under the user's XDG state home.
func DefaultDir(poolFile string) (string, error) {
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
	// Links are not followed: a deployment that swaps one keeps its state.
	path, err := filepath.Abs(poolFile)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256([]byte(path))
	name := strings.TrimSuffix(filepath.Base(path), filepath.Ext(path))
	return filepath.Join(home, "ringkeeper", fmt.Sprintf("%.40s-%x", name, sum[:6])), nil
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
