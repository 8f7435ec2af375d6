package server

import (
	"fmt"
	"math"
	"net/http"
	"sync"
	"testing"
	"time"

	"ringkeeper/internal/topology"
	"ringkeeper/internal/traffic"
	"ringkeeper/test/lab"
)

func TestTrafficOfOneServer(t *testing.T) {
	testTraffic(t, 1, "ring", "maglev", "round_robin", "least_request", "random", "session")
}

func TestTrafficOfTwoReplicas(t *testing.T) { testTraffic(t, 2, "ring") }

func testTraffic(t *testing.T, servers int, balances ...string) {
	r := newTrafficRig(t)
	pools, sites := "pools:\n", "sites:\n"
	members := map[string][]*lab.Member{}
	add := func(name string, size int, settings string) {
		var lines string
		members[name], lines = r.pool(t, name, size, settings)
		pools += lines
		sites += fmt.Sprintf("  %s: {hosts: %[1]s.test, pool: %[1]s}\n", name)
	}
	for i, balance := range balances {
		add(fmt.Sprint("share", i), 4, "balance: "+balance)
		add(fmt.Sprint("drain", i), 2, "timeouts: {receive: 2m, idle: 10m}, balance: "+balance)
	}
	add("faulty", 3, "balance: round_robin")
	add("child", 2, "")
	pools += "  parent: {pools: [child]}\n"
	sites += `  rewritten: {hosts: rewritten.test, pool: parent, routes: [{match: {prefix: /none}, pool: parent}],
    rewrite: [{pattern: "/(.*)", to: "/inner/$1"}], headers: [{set: {host: inner.test}}]}` + "\n"
	r.serve(t, servers, Options{}, pools+sites)

	var cases sync.WaitGroup
	run := func(name string, test func(*testing.T)) { cases.Go(func() { t.Run(name, test) }) }
	run("evidence", func(t *testing.T) { r.evidenceTellsErrorsAndHits(t, members["faulty"]) })
	run("hot", r.aHotURLIsNamedAsTheClientSentIt)
	cases.Wait()
	for i, balance := range balances {
		share, drain := fmt.Sprint("share", i), fmt.Sprint("drain", i)
		run("share/"+balance, func(t *testing.T) { r.sharesMatchTheMembersCounts(t, share, members[share]) })
		run("drain/"+balance, func(t *testing.T) { r.aDrainedMemberIsBusyUntilItsRequestEnds(t, drain, members[drain]) })
	}
	cases.Wait()
}

// sharesMatchTheMembersCounts runs on a cluster's second revision.
func (r *trafficRig) sharesMatchTheMembersCounts(t *testing.T, pool string, members []*lab.Member) {
	const requests = 100
	before := r.servers[0].loop.State().Topology.Pools[pool].Reset
	_, err := r.servers[0].loop.Reset(t.Context(), pool)
	noError(t, err)
	r.untilAll(t, func(p *parts) error {
		if p.loop.State().Topology.Pools[pool].Reset.Equal(before) || p.fleet.Lagging(pool) > 0 {
			return fmt.Errorf("%s has not been reset", pool)
		}
		return nil
	})
	r.awaitOutstanding(t, topology.Ref{Pool: pool, Member: members[0].Name}, time.Now(), 0)

	r.send(t, pool+".test", requests)
	r.untilAll(t, func(p *parts) error {
		for _, m := range members {
			ref := topology.Ref{Pool: pool, Member: m.Name}
			var counted uint64
			for _, server := range r.servers {
				counted += server.traffic.Summary().Member(ref).Totals.Finished
			}
			if counted != uint64(m.Requests()) {
				return fmt.Errorf("%s got %d requests, but %d were counted", m.Name, m.Requests(), counted)
			}
			share := p.traffic.Summary().Member(ref).Figures.Share
			if share == nil || math.Abs(*share-float64(m.Requests())/requests) > 0.03 {
				return fmt.Errorf("%s got %d of %d requests, but its share is %v", m.Name, m.Requests(), requests, shown(share))
			}
		}
		return nil
	})
}

func shown(figure *float64) any {
	if figure == nil {
		return "unknown"
	}
	return *figure
}

func (r *trafficRig) aHotURLIsNamedAsTheClientSentIt(t *testing.T) {
	want := traffic.Target{Site: "rewritten", Route: 1, Scheme: "http", Host: "rewritten.test", Path: "/hot"}
	r.send(t, want.Host, 200)
	r.untilAll(t, func(p *parts) error {
		hot := p.traffic.Summary().Pools["parent"].Hot
		if len(hot) == 0 || hot[0].Target != want || hot[0].Pool != "child" || math.Abs(hot[0].ReadShare-0.6) > 0.2 {
			return fmt.Errorf("the hot URLs are %+v", hot)
		}
		return nil
	})
}

func (r *trafficRig) evidenceTellsErrorsAndHits(t *testing.T, members []*lab.Member) {
	members[0].Handle(func(w http.ResponseWriter, _ *http.Request) { w.Header().Set("X-Varnish", "5 3") })
	members[1].Handle(func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(10 * time.Millisecond)
		w.WriteHeader(http.StatusServiceUnavailable)
	})
	r.send(t, "faulty.test", 150)
	r.untilAll(t, func(p *parts) error {
		pool := p.traffic.Summary().Pools["faulty"]
		hits, fails, plain := pool.Members[members[0].Name], pool.Members[members[1].Name], pool.Members[members[2].Name]
		switch {
		case shown(hits.Figures.HitRatio) != 1.0 || shown(hits.Figures.ErrorRatio) != 0.0 || hits.LastAnswer.IsZero():
			return fmt.Errorf("the member that hits has %+v", hits)
		case shown(fails.Figures.ErrorRatio) != 1.0 || fails.Evidence.ServerErrorURLs < 3 || fails.Evidence.FailedTries > 0:
			return fmt.Errorf("the member that fails has %+v", fails)
		case *fails.Figures.P50 < 9:
			return fmt.Errorf("the member that takes 10 ms has a median of %v", *fails.Figures.P50)
		case plain.Figures.HitRatio != nil || plain.Figures.P99 == nil:
			return fmt.Errorf("the member that tells nothing of hits has %+v", plain)
		}
		return nil
	})
}

func (r *trafficRig) aDrainedMemberIsBusyUntilItsRequestEnds(t *testing.T, pool string, members []*lab.Member) {
	arrived := make(chan string, 1)
	release := make(chan struct{})
	finish := sync.OnceFunc(func() { close(release) })
	defer finish()
	for _, m := range members {
		m.Handle(func(_ http.ResponseWriter, request *http.Request) {
			if request.URL.Path == "/slow" {
				arrived <- m.Name
				<-release
			}
		})
	}
	answered := make(chan error, 1)
	go func() { // through the last server's Envoy, while the first server is asked
		_, err := lab.Send(t.Context(), r.edges[len(r.edges)-1], lab.Request{Host: pool + ".test", URI: "/slow"})
		answered <- err
	}()
	ref := topology.Ref{Pool: pool}
	select {
	case ref.Member = <-arrived:
	case err := <-answered:
		t.Fatalf("the slow request reached no member: %v", err)
	}

	_, err := r.servers[0].loop.Drain(t.Context(), pool, ref.Member)
	noError(t, err)
	r.untilAll(t, func(p *parts) error {
		if p.loop.State().Topology.Pools[pool].IsServing(ref.Member) || p.fleet.Lagging(pool) > 0 {
			return fmt.Errorf("%s still serves", ref)
		}
		return nil
	})
	drained := time.Now()
	r.awaitOutstanding(t, ref, drained, 1)
	r.send(t, pool+".test", 20)
	for _, m := range members {
		if m.Name == ref.Member && m.Requests() != 1 {
			t.Errorf("the drained member got %d requests, want only the slow one", m.Requests())
		}
	}
	finish()
	noError(t, <-answered)
	r.awaitOutstanding(t, ref, drained, 0)
}

// awaitOutstanding waits until every proxy has reported, and there are so many requests in flight.
func (r *trafficRig) awaitOutstanding(t *testing.T, ref topology.Ref, after time.Time, inFlight int) {
	t.Helper()
	noError(t, lab.Until(t.Context(), func() error {
		got := r.servers[0].traffic.Outstanding(ref, after)
		if nothingOutstanding(got) && inFlight > 0 {
			t.Fatalf("%s is said to be idle while it has a request", ref)
		}
		rest := got
		rest.InFlight = 0
		if got.InFlight != inFlight || !nothingOutstanding(rest) {
			return fmt.Errorf("%s has %+v, want %d in flight", ref, got, inFlight)
		}
		return nil
	}))
}

func TestTrafficWithoutSampling(t *testing.T) {
	r := newTrafficRig(t)
	_, pool := r.pool(t, "main", 2, "")
	r.serve(t, 1, Options{NoSampling: true}, "pools:\n"+pool+"sites: {www: {hosts: www.test, pool: main}}\n")
	r.send(t, "www.test", 20)
	r.untilAll(t, func(p *parts) error {
		s := p.traffic.Summary()
		got := s.Pools["main"]
		if got.Figures.ErrorRatio == nil || got.Figures.P50 != nil || len(got.Hot) > 0 || s.SampleRate != 0 {
			return fmt.Errorf("at a rate of %v the pool has %+v, want counts and no samples", s.SampleRate, got)
		}
		return nil
	})
}

func nothingOutstanding(o traffic.Outstanding) bool {
	return o.Delivered() && o.InFlight+o.Untracked+o.Unreported == 0
}
