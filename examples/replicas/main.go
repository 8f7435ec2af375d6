// Command replicas runs pools.yaml on three replicas, three etcd nodes and two
// Envoys, and kills one thing after another under load. Run it with `make replicas`.
package main

import (
	"context"
	_ "embed"
	"errors"
	"fmt"

	"ringkeeper/test/lab"
)

//go:embed pools.yaml
var poolFile string

// fleet is the running system.
type fleet struct {
	lab      *lab.Lab
	etcd     *lab.Etcd
	replicas lab.Replicas
	members  []*lab.Member
	edges    []string
}

func main() { lab.Main(run) }

func run(ctx context.Context, l *lab.Lab, tools lab.Tools) error {
	f := &fleet{lab: l}
	if err := f.start(ctx, tools); err != nil {
		return err
	}
	a, b := f.replicas[0], f.replicas[1]
	victim := f.members[0]
	for _, step := range []struct {
		what   string
		change func() error
	}{
		{"Replica a is killed", func() error {
			a.Kill()
			return f.replicas.Settle(ctx)
		}},
		{victim.Name + " dies", func() error {
			victim.Die()
			return f.replicas.WaitState(ctx, "down", victim.Name)
		}},
		{"An etcd node is killed", func() error {
			f.etcd.Nodes[0].Kill()
			_, err := f.etcd.Revision(ctx)
			return err
		}},
		{"All three come back", func() error {
			if err := errors.Join(f.etcd.Start(0), a.Start(ctx), victim.Revive()); err != nil {
				return err
			}
			return f.replicas.WaitState(ctx, "up", victim.Name)
		}},
	} {
		fmt.Printf("\n%s\n", step.what)
		if err := f.underLoad(ctx, victim.Name, step.change); err != nil {
			return err
		}
	}
	lab.Linger(ctx, fmt.Sprintf(`It is still running. Open http://%s/, or try:

  bin/xds drain --api %s caches/cache-2   # on replica b
  kill %d                                 # which then stops
  bin/xds status --api %[1]s
`, a.API, b.API, b.PID()))
	return nil
}

func (f *fleet) start(ctx context.Context, tools lab.Tools) (err error) {
	move := f.lab.Mover()
	for i := 1; i <= 4; i++ {
		m := f.lab.MemberAt(fmt.Sprint("cache-", i), move(fmt.Sprintf("127.0.1.%d:6081", i)))
		if err := m.Revive(); err != nil {
			return err
		}
		f.members = append(f.members, m)
	}
	f.etcd, err = f.lab.Etcd(ctx, 3, nil)
	if err != nil {
		return err
	}
	f.replicas, err = f.lab.Replicas(tools.XDS, f.etcd, "a", "b", "c")
	if err != nil {
		return err
	}
	if err := f.replicas.Serve(ctx, move(poolFile)); err != nil {
		return err
	}
	f.edges = []string{move("127.0.0.1:8080"), move("127.0.0.1:8081")}
	for i, group := range []string{"one", "two"} {
		if _, err := f.replicas[i].Envoy(ctx, tools.Envoy, "envoy-"+group, group); err != nil {
			return err
		}
	}
	fmt.Printf("Started three etcd nodes, the replicas a, b and c, and Envoys on %s and %s.\n", f.edges[0], f.edges[1])
	return f.replicas.Settle(ctx)
}

// underLoad makes a change, and prints what it cost at each Envoy. Only one member's keys may move.
func (f *fleet) underLoad(ctx context.Context, member string, change func() error) error {
	const urls, rate = 200, 400
	var loads []*lab.Load
	for _, edge := range f.edges {
		loads = append(loads, f.lab.Load(ctx, edge, lab.Keys("www.example.com", urls), rate))
	}
	round := func() error { return errors.Join(loads[0].Round(ctx), loads[1].Round(ctx)) }
	problems := []error{round()}
	problems = append(problems, change())
	problems = append(problems, round())
	for i, load := range loads {
		report := load.Stop()
		moves := report.History.Moves(member)
		fmt.Printf("  %s: %d requests, %d failed; %d of %d URLs moved, %d needlessly\n",
			f.edges[i], report.Sent, report.Failed, moves.Moved, urls, moves.Needless)
		problems = append(problems, report.Failures...)
		if moves.Needless > 0 {
			problems = append(problems, errors.New("keys moved between members that did not change"))
		}
	}
	return errors.Join(problems...)
}
