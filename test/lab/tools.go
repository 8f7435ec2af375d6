package lab

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"

	"golang.org/x/term"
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

// Tools are the paths of the programs that a lab runs.
type Tools struct{ XDS, Envoy string }

// Main runs a program, such as an example, in a new lab with xds built and Envoy
// found. An interrupt ends its context. It exits with 1 if the program fails.
func Main(program func(context.Context, *Lab, Tools) error) {
	if err := inLab(program); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func inLab(program func(context.Context, *Lab, Tools) error) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	root, err := Root(ctx)
	if err != nil {
		return err
	}
	var tools Tools
	tools.XDS, err = BuildXDS(ctx, filepath.Join(root, "bin"))
	if err != nil {
		return err
	}
	tools.Envoy, err = FindEnvoy(ctx)
	if err != nil {
		return err
	}
	l, err := New()
	if err != nil {
		return err
	}
	defer l.Close()
	return program(ctx, l, tools)
}

// Linger keeps an example up until it is interrupted, if standard output
// is a terminal. It first prints advice on what to try.
func Linger(ctx context.Context, advice string) {
	if term.IsTerminal(int(os.Stdout.Fd())) {
		fmt.Printf("\n%s\nPress Ctrl-C to stop.\n", advice)
		<-ctx.Done()
	}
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
