package main

import (
	"cmp"
	"fmt"
	"io"
	"math"

	"github.com/spf13/cobra"

	"ringkeeper/internal/config"
	"ringkeeper/internal/plan"
	"ringkeeper/internal/topology"
)

// exitMoves is the status of `plan --detailed-exitcode` when keys would move.
const exitMoves = 3

// planReport is a plan, with the traffic that was replayed if there was any.
type planReport struct {
	plan.Plan
	Traffic plan.Traffic `json:"traffic,omitempty"`
}

func planCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "plan NEW",
		Short:   "Show what an edit would move, before it is applied",
		Long:    "Compare a pool file with what the server is serving, under its present verdicts,\nor with another file, where every member is up.",
		Example: "  xds plan new.yaml\n  xds plan new.yaml -f pools.yaml --urls access.log",
		Args:    oneFile,
	}
	flags, server, asJSON := cmd.Flags(), remoteFlags(cmd), jsonFlag(cmd)
	old := flags.StringP("file", "f", "", "compare with this `file`, and not with a server")
	urls := flags.String("urls", "", "`file` of URLs, or an access log, by which to weigh the moves; - is standard input")
	host := flags.String("host", "", "the `host` of the lines that have none (default: the new file's only one)")
	detailed := flags.Bool("detailed-exitcode", false, "exit 3 if keys would move")

	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		data, err := config.Read(args[0])
		if err != nil {
			return err
		}
		next, _, err := config.Parse(args[0], data)
		if err != nil {
			return err
		}
		var report planReport
		var replay replayer
		if *old == "" {
			report.Plan, replay, err = planOnServer(cmd, server, data)
		} else {
			report.Plan, replay, err = planOffline(*old, next)
		}
		if err == nil && *urls != "" {
			report.Traffic, err = replayFile(cmd, *urls, cmp.Or(*host, onlyHost(next)), replay)
		}
		if err != nil {
			return err
		}
		if *asJSON {
			err = printJSON(cmd.OutOrStdout(), report)
		} else {
			report.print(cmd.OutOrStdout())
		}
		if err == nil && *detailed && report.moves() {
			return exit(exitMoves)
		}
		return err
	}
	return cmd
}

func planOnServer(cmd *cobra.Command, server *remote, file []byte) (plan.Plan, replayer, error) {
	client, err := server.client()
	if err != nil {
		return plan.Plan{}, nil, err
	}
	p, err := client.Plan(cmd.Context(), file)
	return p, func(urls map[string]int) (plan.Traffic, error) { return client.Replay(cmd.Context(), file, urls) }, err
}

func planOffline(old string, next *config.Config) (plan.Plan, replayer, error) {
	before, err := readTopology(old, nil)
	if err != nil {
		return plan.Plan{}, nil, err
	}
	after := topology.Facts{}.Of(next)
	replay := plan.Replayer(before, after)
	return plan.Compare(before, after), func(urls map[string]int) (plan.Traffic, error) { return replay(urls), nil }, nil
}

func (r planReport) moves() bool {
	moved := r.Any()
	for _, count := range r.Traffic {
		moved = moved || count.Moved > 0
	}
	return moved
}

func (r planReport) print(w io.Writer) {
	paint := painter(w)
	if len(r.Changes) == 0 {
		fmt.Fprintln(w, "No setting changes.")
	}
	for _, c := range r.Changes {
		switch {
		case c.Before == "":
			fmt.Fprintf(w, "%s %s: %.200s\n", paint(green, "+"), c.Path, c.After)
		case c.After == "":
			fmt.Fprintf(w, "%s %s: %.200s\n", paint(red, "-"), c.Path, c.Before)
		default:
			fmt.Fprintf(w, "%s %s: %.200s → %.200s\n", paint(yellow, "~"), c.Path, c.Before, c.After)
		}
	}
	for _, pool := range r.Pools {
		printPoolPlan(w, pool, r.Traffic[pool.Pool])
	}
	if n := r.Traffic[""].Requests; n > 0 {
		fmt.Fprintf(w, "\n%s reached no pool.\n", counted(n, "replayed request"))
	}
	if len(r.Warnings) > 0 {
		fmt.Fprintln(w)
	}
	for _, warning := range r.Warnings {
		fmt.Fprintln(w, paint(yellow, "Warning:"), warning)
	}
	if !r.moves() {
		fmt.Fprintln(w, "\nNo key moves.")
	}
}

func printPoolPlan(w io.Writer, pool plan.Pool, traffic plan.Count) {
	rows, changed := table{{"  MEMBER", "BEFORE", "AFTER"}}, false
	for _, m := range pool.Members {
		if changed = changed || math.Abs(m.Before-m.After) > 1e-9; m.Child != "" {
			m.Name = m.Child + "/" + m.Name
		}
		rows = append(rows, []string{"  " + m.Name, plan.Percent(m.Before), plan.Percent(m.After)})
	}
	if !changed && pool.Moved == 0 && traffic.Moved == 0 {
		return
	}
	fmt.Fprintf(w, "\nPool %s: %s of keys move, %s needlessly\n", pool.Pool, plan.Percent(pool.Moved), plan.Percent(pool.Needless))
	if traffic.Requests > 0 {
		fmt.Fprintf(w, "  Replayed: %d of %d requests move (%s)\n", traffic.Moved, traffic.Requests, plan.Percent(float64(traffic.Moved)/float64(traffic.Requests)))
	}
	rows.print(w)
}
