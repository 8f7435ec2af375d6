package e2e

import (
	"encoding/json"
	"maps"
	"slices"

	"ringkeeper/test/lab"
)

// loadRate is in requests per second. It is high enough to hit an outage of a few milliseconds.
const loadRate = 1500

// keys returns n GETs for the default site.
func keys(n int) []lab.Request { return lab.Keys(www, n) }

// vary returns n keys, each changed by a function of its index.
func vary(n int, change func(i int, r *lab.Request)) []lab.Request {
	requests := keys(n)
	for i := range requests {
		change(i, &requests[i])
	}
	return requests
}

func get(uri string, header ...string) lab.Request {
	return lab.Request{Host: www, URI: uri, Header: header}
}

// withMethod returns a request with another method, and a body if that method takes one.
func withMethod(method string, r lab.Request) lab.Request {
	r.Method = method
	if method == "POST" || method == "PUT" || method == "PATCH" {
		r.Body = "amount=100"
	}
	return r
}

// send sends a request to the default listener. A complete response with any status is accepted.
func (s *scenario) send(r lab.Request) lab.Response {
	s.Helper()
	return s.sendAsync(r)()
}

// sendAsync sends a request in the background, and returns a function that awaits the answer.
func (s *scenario) sendAsync(r lab.Request) func() lab.Response {
	var response lab.Response
	done := make(chan error, 1)
	go func() {
		var err error
		response, err = lab.Send(s.ctx, s.edge, r)
		done <- err
	}()
	return func() lab.Response {
		s.Helper()
		s.must(<-done)
		return response
	}
}

// echo returns a request as its member got it.
func (s *scenario) echo(r lab.Request) (echo lab.Echo) {
	s.Helper()
	r.Header = append(slices.Clip(r.Header), lab.EchoHeader+": 1")
	response := s.send(r)
	if err := json.Unmarshal([]byte(response.Body), &echo); err != nil {
		s.Fatalf("%s: no echo in %+v", r.URL(), response)
	}
	return echo
}

// owners sends each request to the default listener; every one must succeed.
func (s *scenario) owners(requests []lab.Request) lab.Owners {
	s.Helper()
	return s.ownersAt(s.edge, requests)
}

func (s *scenario) ownersAt(addr string, requests []lab.Request) lab.Owners {
	s.Helper()
	owners, err := lab.Map(s.ctx, addr, requests)
	s.must(err)
	return owners
}

// servedBy checks that these members, all of them and no others, are the owners.
func (s *scenario) servedBy(owners lab.Owners, members ...*lab.Member) {
	s.Helper()
	equal(s, "members serving", slices.Sorted(maps.Keys(owners.Count())),
		slices.Sorted(slices.Values(lab.Names(members...))))
}

// sameOwners checks that each key has the same owner in both lists.
func (s *scenario) sameOwners(what string, got, want lab.Owners) {
	s.Helper()
	if n := lab.Compare(want, got).Moved; n > 0 {
		s.Errorf("%s: %d of %d keys differ; shares are %v, want %v", what, n, len(want), got.Count(), want.Count())
	}
}

func (s *scenario) where(requests []lab.Request, flags ...string) []lab.Answer {
	s.Helper()
	answers, err := s.xds.Where(s.ctx, requests, flags...)
	s.must(err)
	return answers
}

// predicted returns the owners that `xds where` names.
func (s *scenario) predicted(requests []lab.Request, flags ...string) (owners lab.Owners) {
	s.Helper()
	for _, answer := range s.where(requests, flags...) {
		owners = append(owners, answer.Member)
	}
	return owners
}

// ownedBy returns a GET whose owner is m, and the members next in line for it.
func (s *scenario) ownedBy(m *lab.Member) (lab.Request, []string) {
	s.Helper()
	requests := keys(200)
	answers := s.where(requests)
	i := slices.IndexFunc(answers, func(a lab.Answer) bool { return a.Member == m.Name })
	if i < 0 {
		s.Fatalf("%s owns none of %d keys", m.Name, len(requests))
	}
	return requests[i], answers[i].Next
}

// underLoad makes a change while the requests are sent in a loop, from one full
// round before it to one full round after. No request may fail. The change can
// call round to wait until every request has been sent once more.
func (s *scenario) underLoad(requests []lab.Request, change func(round func())) lab.History {
	s.Helper()
	load := s.lab.Load(s.ctx, s.edge, requests, loadRate)
	round := func() {
		s.Helper()
		s.must(load.Round(s.ctx))
	}
	round()
	change(round)
	round()
	report := load.Stop()
	if report.Failed > 0 {
		s.Fatalf("%d of %d requests failed, first %q", report.Failed, report.Sent, report.Failures)
	}
	s.Logf("%d requests, none failed", report.Sent)
	return report.History
}

// checkMoves makes a change under load, with awkward requests mixed in. Every key that
// moves, even briefly, must move to or from a touched member. If any member is
// touched, some key must move. Afterwards Envoy and `xds where` must agree.
func (s *scenario) checkMoves(what string, touched []*lab.Member, change func()) {
	s.Helper()
	requests := keys(600)
	stopAwkward := s.lab.SendAwkwardRequests(s.ctx, s.edge, www)
	history := s.underLoad(requests, func(func()) { change() })
	if stopAwkward() == 0 {
		s.Errorf("%s: no awkward request was sent", what)
	}
	moves := history.Moves(lab.Names(touched...)...)
	s.Logf("%s: %+v of %d keys", what, moves, len(requests))
	equal(s, what+": keys moved between untouched members", moves.Needless, 0)
	if len(touched) > 0 && moves.Moved == 0 {
		s.Errorf("%s: no key moved", what)
	}
	var last lab.Owners
	for _, owners := range history {
		last = append(last, owners[len(owners)-1])
	}
	s.sameOwners(what+": Envoy against where", last, s.predicted(requests))
}
