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

// readConfig loads a pool file. It loads the certificates with read, or skips them if read is nil.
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

// inputItems yields the arguments, with the non-blank lines of stdin in place of "-".
// An error is the last thing that it yields.
func inputItems(args []string, stdin io.Reader) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for _, arg := range args {
			if arg != "-" {
				if !yield(arg, nil) {
					return
				}
				continue
			}
			lines := bufio.NewScanner(stdin)
			lines.Buffer(nil, maxLine)
			for lines.Scan() {
				line := strings.Trim(lines.Text(), " \t\r\ufeff") // some editors add a byte order mark
				if line == "" {
					continue
				}
				if !yield(line, nil) {
					return
				}
			}
			if err := lines.Err(); err != nil {
				yield("", fmt.Errorf("reading the URLs: %w; give one URL per line", err))
				return
			}
		}
	}
}

// batches groups the items of inputItems. A batch ends when it has size items or maxLine bytes.
func batches(args []string, stdin io.Reader, size int) iter.Seq2[[]string, error] {
	return func(yield func([]string, error) bool) {
		var batch []string
		bytes := 0
		for item, err := range inputItems(args, stdin) {
			if err != nil {
				yield(nil, err)
				return
			}
			batch = append(batch, item)
			bytes += len(item)
			if len(batch) < size && bytes < maxLine {
				continue
			}
			if !yield(batch, nil) {
				return
			}
			batch, bytes = nil, 0
		}
		if len(batch) > 0 {
			yield(batch, nil)
		}
	}
}
