package main

import (
	"bufio"
	"fmt"
	"io"
	"iter"
	"strings"

	"github.com/spf13/cobra"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// maxLine is well above the longest URL that a proxy accepts.
const maxLine = 1 << 20

// readConfig reads the certificates too, unless read is nil.
func readConfig(path string, read config.Reader) (*config.Config, config.Problems, error) {
	data, err := config.Read(path)
	if err != nil {
		return nil, nil, err
	}
	return config.Load(path, data, read)
}

// readTopology returns a file's topology with every member up.
func readTopology(path string, read config.Reader) (*topology.Topology, error) {
	cfg, _, err := readConfig(path, read)
	if err != nil {
		return nil, err
	}
	return topology.Facts{}.Of(cfg), nil
}

// oneFile accepts exactly one argument, a pool file.
func oneFile(_ *cobra.Command, args []string) error {
	if len(args) != 1 {
		return fmt.Errorf("give one pool file, not %d", len(args))
	}
	return nil
}

// batches yields the arguments in groups of at most size, with the lines of
// stdin in place of "-". It leaves out blank lines.
func batches(args []string, stdin io.Reader, size int) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		var batch []string
		bytes := 0
		add := func(item string) bool {
			if batch, bytes = append(batch, item), bytes+len(item); len(batch) < size && bytes < maxLine {
				return true
			}
			full := batch
			batch, bytes = nil, 0
			return yield(full, nil)
		}
		for _, arg := range args {
			if arg != "-" {
				if !add(arg) {
					return
				}
				continue
			}
			lines := bufio.NewScanner(stdin)
			lines.Buffer(nil, maxLine)
			for lines.Scan() {
				if line := strings.Trim(lines.Text(), " \t\r\ufeff"); line != "" && !add(line) {
					return
				}
			}
			if err := lines.Err(); err != nil {
				yield(nil, fmt.Errorf("reading the URLs: %w; give one URL a line", err))
				return
			}
		}
		if len(batch) > 0 {
			yield(batch, nil)
		}
	}
}
