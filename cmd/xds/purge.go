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
		Short: "Clear every copy of some URLs, or of a key",
		Long: "Clear every copy of some URLs, or of a key. \"-\" reads URLs from standard input.\n" +
			"It exits 0 once no member can serve an old copy. If it times out, the server keeps trying.",
		Example: "  xds purge http://www.example.com/logo.png\n  xds purge --pool front --key news",
	}
	run := purgeRun{cmd: cmd}
	server, asJSON := remoteFlags(cmd), jsonFlag(cmd)
	pool, key := cmd.Flags().String("pool", "", "the `pool` in which to purge a key"), cmd.Flags().String("key", "", "the `key`, such as a tag")
	cmd.Flags().DurationVar(&run.timeout, "timeout", api.PurgeTimeout, "how long to wait for the members")
	cmd.MarkFlagsRequiredTogether("pool", "key")
	cmd.RunE = func(_ *cobra.Command, args []string) (err error) {
		if (len(args) == 0) == (*key == "") {
			return usageError{errors.New("give either URLs, or --pool and --key")}
		}
		if run.client, err = server.client(); err != nil {
			return err
		}
		if *key != "" {
			err = run.send(purge.Order{Pool: *pool, Key: *key})
		} else {
			err = run.sendURLs(args)
		}
		return cmp.Or(err, run.report(*asJSON))
	}
	return cmd
}

// purgeRun gathers the outcome of one command, which may take several calls.
type purgeRun struct {
	cmd     *cobra.Command
	client  *api.Client
	timeout time.Duration
	// waited is the time spent on calls that did not end done.
	waited   time.Duration
	statuses []purge.Status
	refused  bool
}

func (p *purgeRun) sendURLs(args []string) error {
	meter := newProgress(p.cmd.ErrOrStderr(), "URLs", 0)
	defer meter.finish()
	for urls, err := range batches(args, p.cmd.InOrStdin(), purgeBatch) {
		if err == nil {
			err = p.send(purge.Order{URLs: urls})
		}
		if err != nil {
			return err
		}
		meter.add(len(urls))
	}
	if p.statuses == nil && !p.refused {
		return errors.New("standard input holds no URL, so nothing was purged")
	}
	return nil
}

// send leaves out the URLs that are refused, and waits for room in a full queue.
func (p *purgeRun) send(order purge.Order) error {
	for {
		began := time.Now()
		status, err := p.client.Purge(p.cmd.Context(), order, max(0, p.timeout-p.waited))
		failure, _ := errors.AsType[*api.Error](err)
		switch {
		case err == nil:
			if p.statuses = append(p.statuses, status); !status.Done {
				p.waited += time.Since(began)
			}
			return nil
		case failure != nil && len(failure.URLs) > 0:
			p.refused = true
			for _, url := range slices.Sorted(maps.Keys(failure.URLs)) {
				p.cmd.PrintErrln("xds:", failure.URLs[url])
			}
			if order.URLs = slices.DeleteFunc(order.URLs, func(url string) bool { return failure.URLs[url] != "" }); len(order.URLs) == 0 {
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

func (p *purgeRun) report(asJSON bool) error {
	out, done := p.cmd.OutOrStdout(), true
	for _, status := range p.statuses {
		if asJSON {
			_ = printJSON(out, status) // the exit status still tells
		}
		if done = done && status.Done; !status.Done {
			p.cmd.PrintErrf("xds: purge %s is not done; the server keeps trying, and /v1/purges/%[1]s follows it\n", status.ID)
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

// printPurge gives each member's worst state in any of the purges.
func printPurge(w io.Writer, statuses []purge.Status) {
	order := []purge.State{purge.Done, purge.Skipped, purge.Owed, purge.Pending}
	pools := map[string]map[string]purge.MemberStatus{}
	for _, status := range statuses {
		for _, m := range status.Members {
			if pools[m.Pool] == nil {
				pools[m.Pool] = map[string]purge.MemberStatus{}
			}
			if slices.Index(order, m.State) > slices.Index(order, pools[m.Pool][m.Member].State) {
				pools[m.Pool][m.Member] = m
			}
		}
	}
	for _, pool := range slices.Sorted(maps.Keys(pools)) {
		counts, missed := map[purge.State]int{}, ""
		for _, name := range slices.Sorted(maps.Keys(pools[pool])) {
			m := pools[pool][name]
			if counts[m.State]++; m.Error != "" {
				missed += fmt.Sprintf("  %s is %s: %s\n", name, m.State, m.Error)
			}
		}
		var parts []string
		for _, state := range order {
			if counts[state] > 0 {
				parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
			}
		}
		fmt.Fprintf(w, "%s: %s\n%s", pool, strings.Join(parts, ", "), missed)
	}
}
