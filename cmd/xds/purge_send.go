package main

import (
	"errors"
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

// purgeRun gathers the outcome of one command, which may take several calls.
type purgeRun struct {
	cmd     *cobra.Command
	client  *api.Client
	timeout time.Duration
	// waited is the time spent on calls that returned before their purge had ended.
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
		if i := slices.IndexFunc(urls, func(url string) bool { return strings.Contains(url, "*") }); i >= 0 {
			prefix, _, _ := strings.Cut(urls[i], "*")
			p.cmd.PrintErrf("xds: warning: the * in %s is no wildcard, so only that very URL is purged; for all that begin so, "+
				"use --prefix %s\n", printable(urls[i]), printable(prefix))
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
// rest again. It halves a call that is too large, and retries until the timeout if the server's queue is full.
func (p *purgeRun) send(request purge.Request) error {
	for {
		began := time.Now()
		status, err := p.client.Purge(p.cmd.Context(), request, max(0, p.timeout-p.waited))
		failure, _ := errors.AsType[*api.Error](err)
		switch {
		case err == nil:
			p.statuses = append(p.statuses, status)
			if !status.Ended() {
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
		case failure != nil && failure.Status == http.StatusRequestEntityTooLarge && len(request.URLs) > 1:
			half := len(request.URLs) / 2
			if err := p.send(purge.Request{URLs: request.URLs[:half]}); err != nil {
				return err
			}
			request.URLs = request.URLs[half:]
		case failure != nil && failure.Status == http.StatusTooManyRequests && p.waited < p.timeout:
			time.Sleep(min(time.Second, p.timeout-p.waited))
			p.waited += time.Since(began)
		default:
			return err
		}
	}
}

// report prints the outcome. It returns an error unless every URL was accepted and every purge is done.
func (p *purgeRun) report(asJSON bool) error {
	out := p.cmd.OutOrStdout()
	done := true
	for _, status := range p.statuses {
		if asJSON {
			_ = printJSON(out, status) // the exit status reports the purge, not the printing
		}
		done = done && status.Done
		switch {
		case status.Cancelled:
			p.cmd.PrintErrf("xds: purge %s was cancelled by an operator\n", status.ID)
		case status.Failed:
			p.cmd.PrintErrf("xds: purge %s failed, and will not be retried: %s\n", status.ID, printable(status.Error))
		case !status.Done:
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
