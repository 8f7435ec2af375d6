package main

import (
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement/plan"
)

// replayBatch is how many lines are replayed at a time.
const replayBatch = 20000

// replayer counts the requests that an edit would move, given the number of requests for each URL.
type replayer func(urls map[string]int) (plan.Traffic, error)

// replayFile replays a list of URLs or an access log. The path "-" is standard input.
func replayFile(cmd *cobra.Command, path, host string, replay replayer) (plan.Traffic, error) {
	input := cmd.InOrStdin()
	size := 0 // unknown
	if path != "-" {
		file, err := os.Open(path)
		if err != nil {
			return nil, fmt.Errorf("--urls: %w", err)
		}
		defer file.Close()
		if info, err := file.Stat(); err == nil {
			size = int(info.Size())
		}
		input = file
	}
	meter := newProgress(cmd.ErrOrStderr(), "bytes", size)
	defer meter.finish()

	traffic := plan.Traffic{}
	skipped := 0
	for lines, err := range batches([]string{"-"}, input, replayBatch) {
		if err != nil {
			return nil, err
		}
		urls := map[string]int{}
		for _, line := range lines {
			if url, found := plan.URLIn(line, host); found {
				urls[url]++
			} else {
				skipped++
			}
			meter.add(len(line) + 1)
		}
		more, err := replay(urls)
		if err != nil {
			return nil, err
		}
		traffic.Add(more)
	}
	if len(traffic) == 0 {
		return nil,
			fmt.Errorf("%s has no URL; give one per line, or an access log (with --host if its lines have no host)",
				path)
	}
	if skipped > 0 {
		cmd.PrintErrf("xds: skipped %s with no URL, or no host; --host gives one\n", counted(skipped, "line"))
	}
	return traffic, nil
}

// onlyHost returns the host of a file's sites, or "" if they have several or a wildcard.
func onlyHost(cfg *config.Config) (only string) {
	for _, site := range cfg.Sites {
		for _, host := range site.Hosts {
			if (only != "" && only != host) || strings.HasPrefix(host, "*") {
				return ""
			}
			only = host
		}
	}
	return only
}
