package lab

import (
	"bytes"
	"context"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
)

// Root returns the top of the source tree that holds the working directory.
func Root(ctx context.Context) (string, error) {
	dir, err := Output(ctx, "", "go", "list", "-m", "-f", "{{.Dir}}", "ringkeeper")
	return strings.TrimSpace(dir), err
}

// BuildXDS builds xds into dir, with go build's flags such as -race, and returns its path.
func BuildXDS(ctx context.Context, dir string, flags ...string) (string, error) {
	binary, err := filepath.Abs(filepath.Join(dir, "xds"))
	if err != nil {
		return "", err
	}
	args := append([]string{"build", "-o", binary}, flags...)
	_, err = Output(ctx, "", "go", append(args, "ringkeeper/cmd/xds")...)
	return binary, err
}

// FindEnvoy returns the path of $ENVOY, else of envoy on PATH, else of one that it installs.
func FindEnvoy(ctx context.Context) (string, error) {
	root, err := Root(ctx)
	if err != nil {
		return "", err
	}
	path, err := Output(ctx, "", filepath.Join(root, "envoy", "install.sh"))
	if err != nil {
		return "", err
	}
	return filepath.Abs(strings.TrimSpace(path))
}

// Output runs a program to its end and returns its standard output. An error
// quotes its standard error and wraps the *exec.ExitError.
func Output(ctx context.Context, stdin, program string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stdin, cmd.Stderr = strings.NewReader(stdin), &stderr
	out, err := cmd.Output()
	if err != nil {
		err = fmt.Errorf("%s %s: %w\n%s", filepath.Base(program), strings.Join(args, " "), err, &stderr)
	}
	return string(out), err
}
