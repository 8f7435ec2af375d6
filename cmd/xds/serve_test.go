package main

import (
	"context"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestABadFlagOfServeIsAUsageError(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel() // so that a server that starts in spite of its flags stops again
	for flags, want := range map[string]string{
		"--allow nonsense":              `--allow: "nonsense"`,
		"--purge-allow 127.0.0.1/99":    `--purge-allow: "127.0.0.1/99"`,
		"--dns nonsense":                "is not an IP address",
		"--xds 127.0.0.1":               "write it as HOST:PORT",
		"--api 127.0.0.1:65536":         "write it as HOST:PORT",
		"--etcd nonsense --replica a":   "is not a URL of etcd",
		"--etcd 127.0.0.1:0 --replica=": "go together",
		"--max-moved 101":               "from 0 to 100",
		"--log-format xml":              "use text or json",
		"--file=":                       "--file is empty",
	} {
		state := filepath.Join(t.TempDir(), "state")
		args := []string{
			"serve", "-f", "missing.yaml", "--state", state, "--xds", "127.0.0.1:0", "--api", "127.0.0.1:0",
		}
		var stderr strings.Builder
		status := run(ctx, append(args, strings.Fields(flags)...), nil, io.Discard, &stderr)
		if status != exitUsage || !strings.Contains(stderr.String(), want) {
			t.Errorf("%s: got status %d and %q, want 2 and %q", flags, status, &stderr, want)
		}
		if _, err := os.Stat(state); err == nil {
			t.Errorf("%s: the state directory was made", flags)
		}
	}
}
