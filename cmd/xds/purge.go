package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"ringkeeper/internal/api"
	"ringkeeper/internal/purge"
)

// purgeBatch is how many URLs go in one call.
const purgeBatch = 2000

func purgeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "purge {URL... | --pool POOL --key KEY}",
		Short: "Remove URLs, or a key, from every cache",
		Long: "Remove URLs, or a key, from every cache. \"-\" reads URLs from standard input.\n" +
			"It exits 0 once no member can serve an old copy. If it times out, the server keeps trying.",
		Example: "  xds purge http://www.example.com/logo.png\n  xds purge --pool front --key news",
	}
	run := purgeRun{cmd: cmd}
	server := remoteFlags(cmd)
	asJSON := jsonFlag(cmd)
	pool := cmd.Flags().String("pool", "", "the `pool` in which to purge a key")
	key := cmd.Flags().String("key", "", "the `key` to purge, such as a tag")
	cmd.Flags().DurationVar(&run.timeout, "timeout", api.PurgeTimeout, "how long to wait for the members")
	cmd.MarkFlagsRequiredTogether("pool", "key")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		hasURLs, hasKey := len(args) > 0, *key != ""
		if hasURLs == hasKey {
			return usageError{errors.New("give either URLs, or --pool and --key")}
		}
		run.client, err = server.client()
		if err != nil {
			return err
		}
		if hasKey {
			err = run.send(purge.Request{Pool: *pool, Key: *key})
		} else {
			err = run.sendURLs(args)
		}
		// Report even after an error, since earlier batches may have been accepted.
		reportErr := run.report(*asJSON)
		return cmp.Or(err, reportErr)
	}
	return cmd
}

// purgeRun gathers the outcome of one command, which may take several calls.
type purgeRun struct {
	cmd     *cobra.Command
	client  *api.Client
	timeout time.Duration
	// waited is the time spent on calls that returned before their purge was done.
	// It counts against timeout.
	waited   time.Duration
	statuses []purge.Status
	// refused is set if the server refused any URL.
	refused bool
}

func (p *purgeRun) sendURLs(args []string) error {
	meter := newProgress(p.cmd.ErrOrStderr(), "URLs", 0)
	defer meter.finish()
	for urls, err := range batches(args, p.cmd.InOrStdin(), purgeBatch) {
		if err != nil {
			return err
		}
		if err := p.send(purge.Request{URLs: urls}); err != nil {
			return err
		}
		meter.add(len(urls))
	}
	if p.statuses == nil && !p.refused {
		return errors.New("standard input holds no URL, so nothing was purged")
	}
	return nil
}

// send submits one purge. If the server refuses some URLs, it reports them and sends the
// rest again. If the server's queue is full, it retries until the timeout.
func (p *purgeRun) send(request purge.Request) error {
	for {
		began := time.Now()
		status, err := p.client.Purge(p.cmd.Context(), request, max(0, p.timeout-p.waited))
		failure, _ := errors.AsType[*api.Error](err)
		switch {
		case err == nil:
			p.statuses = append(p.statuses, status)
			if !status.Done {
				p.waited += time.Since(began)
			}
			return nil
		case failure != nil && len(failure.URLs) > 0:
			p.refused = true
			for _, url := range slices.Sorted(maps.Keys(failure.URLs)) {
				p.cmd.PrintErrln("xds:", failure.URLs[url])
			}
			request.URLs = slices.DeleteFunc(request.URLs, func(url string) bool { return failure.URLs[url] != "" })
			if len(request.URLs) == 0 {
				return nil
			}
		case failure != nil && failure.Status == http.StatusTooManyRequests && p.waited < p.timeout:
			time.Sleep(min(time.Second, p.timeout-p.waited))
			p.waited += time.Since(began)
		default:
			return err
		}
	}
}

// report prints the outcome. It returns an error if a purge is unfinished or a URL was refused.
func (p *purgeRun) report(asJSON bool) error {
	out := p.cmd.OutOrStdout()
	done := true
	for _, status := range p.statuses {
		if asJSON {
			_ = printJSON(out, status) // the exit status reports the purge, not the printing
		}
		if !status.Done {
			done = false
			p.cmd.PrintErrf("xds: purge %s is not done; the server keeps trying, "+
				"and /v1/purges/%[1]s shows its progress\n", status.ID)
		}
	}
	if !asJSON {
		printPurge(out, p.statuses)
	}
	if !done || p.refused {
		return exit(exitFailure)
	}
	return nil
}

// purgeStates lists a member's possible states in a purge, from best to worst.
var purgeStates = []purge.State{purge.Done, purge.Skipped, purge.Owed, purge.Pending}

// worstStatuses returns each member's worst status in any of the purges, by pool and member.
func worstStatuses(statuses []purge.Status) map[string]map[string]purge.MemberStatus {
	pools := map[string]map[string]purge.MemberStatus{}
	for _, status := range statuses {
		for _, m := range status.Members {
			if pools[m.Pool] == nil {
				pools[m.Pool] = map[string]purge.MemberStatus{}
			}
			worst := pools[m.Pool][m.Member]
			if slices.Index(purgeStates, m.State) > slices.Index(purgeStates, worst.State) {
				pools[m.Pool][m.Member] = m
			}
		}
	}
	return pools
}

// printPurge prints how many members of each pool are in each state, and the members' errors.
func printPurge(w io.Writer, statuses []purge.Status) {
	pools := worstStatuses(statuses)
	for _, pool := range slices.Sorted(maps.Keys(pools)) {
		counts := map[purge.State]int{}
		var failures strings.Builder
		for _, name := range slices.Sorted(maps.Keys(pools[pool])) {
			m := pools[pool][name]
			counts[m.State]++
			if m.Error != "" {
				fmt.Fprintf(&failures, "  %s is %s: %s\n", name, m.State, m.Error)
			}
		}
		var parts []string
		for _, state := range purgeStates {
			if counts[state] > 0 {
				parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
			}
		}
		fmt.Fprintf(w, "%s: %s\n%s", pool, strings.Join(parts, ", "), failures.String())
	}
}
