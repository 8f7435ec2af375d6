package e2e

import (
	"slices"

	"ringkeeper/test/lab"
)

// fleet is a scenario with three etcd nodes, the replicas a, b and c, and two Envoys.
// The methods of the embedded scenario talk to the replica last passed to on, at first a.
type fleet struct {
	*scenario
	etcd     *lab.Etcd
	replicas lab.Replicas
	a, b, c  *lab.Server
	// edges are the listeners of the Envoys.
	edges [2]string
}

// newFleet starts etcd, and nothing else.
func newFleet(s *scenario) *fleet {
	s.Helper()
	f := &fleet{scenario: s, edges: [2]string{s.edge, s.lab.Addr()}}
	var err error
	f.etcd, err = s.lab.Etcd(s.ctx, 3, nil)
	s.must(err)
	f.replicas, err = s.lab.Replicas(xdsBinary, f.etcd, "a", "b", "c")
	s.must(err)
	f.a, f.b, f.c = f.replicas[0], f.replicas[1], f.replicas[2]
	return f.on(f.a)
}

// on selects the replica that later calls talk to.
func (f *fleet) on(replica *lab.Server) *fleet {
	f.xds = replica
	return f
}

// except returns the other replicas.
func (f *fleet) except(replica *lab.Server) lab.Replicas {
	return slices.DeleteFunc(slices.Clone(f.replicas), func(s *lab.Server) bool { return s == replica })
}

// pin limits the first Envoy's bootstrap to replica a, and the second's to b.
func (f *fleet) pin() *fleet {
	f.a.BootstrapFlags, f.b.BootstrapFlags = nil, nil
	return f
}

// file returns a pool file with one listener for each Envoy.
func (f *fleet) file(parts ...part) string {
	one := listener("one", f.edges[0], "groups: one")
	two := listener("two", f.edges[1], "groups: two")
	return f.scenario.file(append(parts, one, two)...)
}

// serve starts the replicas and both Envoys. It leaves the second Envoy in f.envoy.
func (f *fleet) serve(parts ...part) {
	f.Helper()
	f.must(f.replicas.Serve(f.ctx, f.file(parts...)))
	for i, group := range []string{"one", "two"} {
		var err error
		f.envoy, err = f.replicas[i].Envoy(f.ctx, envoyBinary, "envoy-"+group, group)
		f.must(err)
	}
	f.settle()
}

func (f *fleet) settle() {
	f.Helper()
	f.must(f.replicas.Settle(f.ctx))
}

func (f *fleet) await(state string, members ...*lab.Member) {
	f.Helper()
	f.must(f.replicas.WaitState(f.ctx, state, lab.Names(members...)...))
}

func (f *fleet) leader() *lab.Server {
	f.Helper()
	leader, err := f.replicas.Leader(f.ctx)
	f.must(err)
	return leader
}

// connectedReplica returns the replica that the second Envoy is connected to.
func (f *fleet) connectedReplica() *lab.Server {
	f.Helper()
	f.on(f.replicas.Running()[0])
	f.settle()
	var name string
	f.until("one replica has the Envoy", func() bool {
		proxies, err := f.xds.Proxies(f.ctx)
		if err != nil || len(proxies) != 2 {
			return false
		}
		name = proxies[1].Replica
		return true
	})
	return find(f.scenario, f.replicas, name, func(s *lab.Server) string { return s.Replica })
}

// checkMoves makes a change while both Envoys are under load. No request may fail.
// If members are touched, some of their keys must move, and no others.
// Afterwards the Envoys must agree on every owner.
func (f *fleet) checkMoves(what string, touched []*lab.Member, change func()) {
	f.Helper()
	const rate = 200
	requests := keys(100)
	loads := []*lab.Load{f.lab.Load(f.ctx, f.edges[0], requests, rate), f.lab.Load(f.ctx, f.edges[1], requests, rate)}
	round := func() {
		f.must(loads[0].Round(f.ctx))
		f.must(loads[1].Round(f.ctx))
	}
	round()
	change()
	round()
	for _, load := range loads {
		report := load.Stop()
		moves := report.History.Moves(lab.Names(touched...)...)
		stuck := len(touched) > 0 && moves.Moved == 0
		if report.Failed > 0 || moves.Needless > 0 || stuck {
			f.Fatalf("%s: %+v of %d keys; %d of %d requests failed, first %q", what, moves, len(requests),
				report.Failed, report.Sent, report.Failures)
		}
		f.Logf("%s: %d requests, none failed; %+v", what, report.Sent, moves)
	}
	f.sameOwners(what+": one Envoy against the other", f.ownersAt(f.edges[0], requests),
		f.ownersAt(f.edges[1], requests))
}
