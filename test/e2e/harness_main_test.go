package e2e

import (
	"context"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"sync"
	"testing"

	"ringkeeper/test/lab"
)

// The programs under test.
var xdsBinary, envoyBinary string

var raceXDS = flag.Bool("race-xds", true, "build xds with the race detector")

func TestMain(m *testing.M) {
	// Scenarios spend much of their time waiting, so run more than one a core.
	// The command line can override this.
	_ = flag.Set("test.parallel", strconv.Itoa(min(3*runtime.GOMAXPROCS(0), 12)))
	flag.Parse()
	if testing.Short() {
		os.Exit(m.Run())
	}
	if lab.InNamespace() {
		xdsBinary, envoyBinary = os.Getenv(xdsVariable), os.Getenv(envoyVariable)
		os.Exit(m.Run())
	}
	dir, err := os.MkdirTemp("", "ringkeeper-e2e-")
	if err == nil {
		err = prepare(context.Background(), dir)
	}
	code := 1
	if err == nil {
		code = m.Run()
	} else {
		fmt.Fprintln(os.Stderr, err)
	}
	os.RemoveAll(dir)
	os.Exit(code)
}

// prepare finds Envoy, and builds xds in dir.
func prepare(ctx context.Context, dir string) (err error) {
	envoyBinary, err = lab.FindEnvoy(ctx)
	if err != nil {
		return err
	}
	xdsBinary, err = lab.BuildXDS(ctx, dir, fmt.Sprint("-race=", *raceXDS))
	if err != nil {
		return err
	}
	// By default a program built with -race sleeps for a second as it exits.
	return os.Setenv("GORACE", "atexit_sleep_ms=0")
}

// declareInputs reads what the binaries come from. This package imports none of
// it, so go test would otherwise answer from its cache after the product changed.
var declareInputs = sync.OnceValue(func() error {
	_ = os.Getenv("ENVOY")
	for _, input := range []string{"../../cmd", "../../internal", "../../envoy", "../../examples", "../../test/lab", "../../go.mod"} {
		err := filepath.WalkDir(input, func(path string, _ fs.DirEntry, err error) error {
			_, _ = os.Stat(path) // go test notes the call
			return err
		})
		if err != nil {
			return err
		}
	}
	return nil
})
