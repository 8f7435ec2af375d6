package e2e

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"ringkeeper/test/lab"
)

type purgeStatus struct {
	ID, Error string
	Done      bool
	Members   []struct{ Pool, Member, State, Error string }
}

// stateOf returns the state of the purge at a member, or "absent".
func (p purgeStatus) stateOf(member string) string {
	for _, m := range p.Members {
		if m.Member == member {
			return m.State
		}
	}
	return "absent"
}

// callAPI sends a request to the API, under its own name unless r has another.
func (s *scenario) callAPI(r lab.Request) (status int, answer purgeStatus) {
	s.Helper()
	if r.Host == "" {
		r.Host = s.xds.API
	}
	response, err := lab.Send(s.ctx, s.xds.API, r)
	s.must(err)
	s.must(json.Unmarshal([]byte(response.Body), &answer))
	return response.Status, answer
}

func (s *scenario) purge(timeout, uri string) (int, purgeStatus) {
	s.Helper()
	return s.callAPI(lab.Request{
		Method: "POST", URI: "/v1/purges?timeout=" + timeout, Body: fmt.Sprintf(`{"urls": [%q]}`, www+uri),
	})
}

func (s *scenario) awaitPurge(id string) {
	s.Helper()
	status, answer := s.callAPI(lab.Request{URI: "/v1/purges/" + id + "?timeout=25s"})
	if status != http.StatusOK || !answer.Done {
		s.Fatalf("status %d: %+v", status, answer)
	}
}

// awaitPending waits until a purge is known to be waiting for a member.
func (s *scenario) awaitPending(id, member string) {
	s.Helper()
	s.until("the purge waits for "+member, func() bool {
		_, answer := s.callAPI(lab.Request{URI: "/v1/purges/" + id})
		return answer.stateOf(member) == "pending"
	})
}

// gate is a reverse proxy in front of a cache. It can delay the cache's purges or fail its checks.
type gate struct {
	*lab.Member
	purges sync.RWMutex // lock it to delay purges
	held   atomic.Int32 // the purges that are waiting
}

func (s *scenario) gate(tiers *lab.Tiers, cache string) *gate {
	g := &gate{Member: s.member(cache)}
	target := &url.URL{Scheme: "http", Host: tiers.Caches[cache].Addr}
	relay := &httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(target)
			r.Out.Host = r.In.Host
		},
		ErrorHandler: func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) },
	}
	g.Handle(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "PURGE" {
			g.held.Add(1)
			g.purges.RLock()
			defer g.purges.RUnlock()
			g.held.Add(-1)
		}
		relay.ServeHTTP(w, r)
	})
	s.must(s.xds.Apply(s.ctx, strings.Replace(tiers.Text, target.Host, g.Addr, 1)))
	s.await("up", g.Member)
	return g
}

// watch GETs a URL continuously until stop is called. Every GET that begins after
// fresh(body) must return that body; fresh("") lifts this. round waits for 100 more GETs.
func (s *scenario) watch(r lab.Request) (fresh func(body string), round, stop func()) {
	var want atomic.Value
	var answered atomic.Int64
	var wg sync.WaitGroup
	want.Store("")
	ctx, cancel := context.WithCancel(s.ctx)
	for range 4 {
		wg.Go(func() {
			client := lab.Client{Addr: s.edge}
			defer client.Close()
			for ctx.Err() == nil {
				body := want.Load().(string)
				response, err := client.Do(s.ctx, r)
				stale := body != "" && want.Load() == body && response.Body != body
				if err != nil || response.Status != http.StatusOK || stale {
					s.Errorf("got %d %q through %s (%v), want %q", response.Status, response.Body,
						response.Header.Get("X-Cache"), err, body)
					return
				}
				answered.Add(1)
			}
		})
	}
	round = func() {
		from := answered.Load()
		s.until("many more GETs are answered", func() bool { return s.Failed() || answered.Load() > from+100 })
	}
	fresh = func(body string) { want.Store(body) }
	stop = func() {
		cancel()
		wg.Wait()
	}
	return fresh, round, stop
}

func TestAfterAPurgeTheOldBodyIsNeverSeen(t *testing.T) {
	s := newScenario(t)
	tiers := s.tiers()
	object := get("/news/a")
	shield := s.gate(tiers, s.predicted([]lab.Request{object}, "--listener", "inner")[0])
	fresh, round, stop := s.watch(object)
	defer stop()
	step := func(purge func()) {
		round()
		fresh("")
		body := tiers.Change(object.URI)
		purge()
		fresh(body)
		round()
	}
	slowly := func(meanwhile func()) {
		shield.purges.Lock()
		release := sync.OnceFunc(shield.purges.Unlock)
		defer release()
		status, answer := s.purge("200ms", object.URI)
		equal(s, "status while the shield is slow", status, http.StatusAccepted)
		equal(s, "the slow shield", answer.stateOf(shield.Name), "pending")
		equal(s, "a front that waits for it", answer.stateOf("front-1"), "pending")
		s.until("it holds the purge", func() bool { return shield.held.Load() > 0 })
		meanwhile()
		release()
		s.awaitPurge(answer.ID)
	}

	// The gated shield's old address is a handoff source, and so is purged too. No purge waits
	// for a member that is out, so the gate holds this one until that address has answered.
	step(func() {
		shield.purges.Lock()
		release := sync.OnceFunc(shield.purges.Unlock)
		defer release()
		var summary string
		ended := make(chan error, 1)
		go func() {
			var err error
			summary, err = lab.Output(s.ctx, "", xdsBinary, "purge", object.URL(), "--timeout", "25s", "--api", s.xds.API)
			ended <- err
		}()
		s.until("only the gated shield owes it", func() bool {
			return shield.held.Load() > 0 && len(s.status().Purges.Debts["shield"]) == 1
		})
		release()
		s.must(<-ended)
		s.settle()
		s.contains("summary", summary, "front: 3 done\nhot: 1 done\nshield: 5 done\n")
	})
	step(func() { s.run("purge", "--pool", "front", "--key", "news") })
	step(func() { slowly(round) })
	step(func() {
		slowly(func() {
			s.kill()
			s.start()
		})
	})

	s.failChecks(shield.Member)
	step(func() {
		status, answer := s.purge("25s", object.URI)
		equal(s, "status with the shield down", status, http.StatusOK)
		equal(s, "the shield that is down", answer.stateOf(shield.Name), "owed")
	})
	s.contains("reason", s.verdict("shield", shield.Member).Reason, "owes purges")
	s.restore(shield.Member)
	round()
}

func TestAPurgeWaitsForAFetchUnderWay(t *testing.T) {
	s := newScenario(t)
	tiers := s.tiers()
	object := get("/slow")
	var asked atomic.Bool
	release := make(chan struct{})
	for _, origin := range tiers.Origins {
		origin.Handle(func(w http.ResponseWriter, r *http.Request) {
			if asked.Swap(true) {
				tiers.ServeOrigin(w, r)
				return
			}
			<-release
			w.Header().Set("Cache-Control", "max-age=3600")
			fmt.Fprint(w, "old")
		})
	}
	first := s.sendAsync(object)
	s.until("the origin is asked", asked.Load)
	body := tiers.Change(object.URI)
	status, answer := s.purge("1s", object.URI)
	close(release)
	equal(s, "status during the fetch", status, http.StatusAccepted)
	s.awaitPurge(answer.ID)
	equal(s, "the fetch's own body", first().Body, "old")
	for range 30 {
		equal(s, "body", s.send(object).Body, body)
	}
	equal(s, "a client's PURGE", s.send(withMethod("PURGE", object)).Status, http.StatusMethodNotAllowed)
	for _, tag := range []string{`a.*(\`, `a "b"`} {
		s.run("purge", "--pool", "shield", "--key", tag)
	}
	equal(s, "body after purging other tags", s.send(object).Body, body)
	equal(s, "fetches after purging other tags", tiers.Fetches(object.URI), 1)
}

func TestAMemberThatOwesPurgesStaysOut(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	spare := s.member("spare")
	refuse := func(w http.ResponseWriter, r *http.Request) {
		if r.Method == "PURGE" {
			w.WriteHeader(http.StatusInternalServerError)
		}
	}
	m[0].Handle(refuse)
	spare.Handle(refuse)
	s.serve(pool("main", m, standby(spare), checked, "purge: true"))

	out, err := lab.Output(s.ctx, www+"/a\nother.example/b\n", xdsBinary,
		"purge", "--api", s.xds.API, "--timeout", "2s", "-")
	s.contains("a serving member that fails", out, "  m1 is pending: unexpected status 500")
	s.contains("an unclaimed URL", fmt.Sprint(err), `no site claims the host of "other.example/b"`)

	s.run("drain", "main/m1")
	status, answer := s.purge("25s", "/b")
	equal(s, "status once drained", status, http.StatusOK)
	equal(s, "the drained member", answer.stateOf("m1"), "owed")
	equal(s, "a serving member", answer.stateOf("m2"), "done")
	equal(s, "the standby", answer.stateOf("spare"), "owed")
	s.contains("undrain", s.run("undrain", "main/m1"), "owes purges")
	s.run("reset")
	s.kill()
	s.start()
	s.failChecks(m[1:]...)
	s.servedBy(s.owners(keys(100)), m[1:]...)

	s.run("reset", "main/spare", "--emptied")
	s.await("up", spare)
	m[0].Handle(nil)
	s.await("up", m[0])
}

func TestKeyPurgesSkipTheCaller(t *testing.T) {
	s := newScenario(t)
	s.xds.Flags = []string{"--purge-allow", "127.*"}
	m := s.serveExample("../../examples/memoize.yaml")
	got := make(chan string, 10)
	for _, member := range m {
		member.Handle(func(_ http.ResponseWriter, r *http.Request) {
			got <- r.Method + " " + r.URL.Path + " " + r.URL.Query().Get("statement")
		})
	}
	const statement = "select 100% from a\r\nwhere b & c = 'd+e'"
	status, answer := s.callAPI(lab.Request{
		Method: "POST", URI: "/v1/purges", Body: fmt.Sprintf(`{"pool": "app", "key": %q}`, statement),
		From: netip.MustParseAddr(m[0].IP()),
	})
	equal(s, "status", status, http.StatusOK)
	equal(s, "the caller", answer.stateOf(m[0].Name), "skipped")
	equal(s, "another member", answer.stateOf(m[1].Name), "done")
	equal(s, "purges received", len(got), 2)
	equal(s, "request", <-got, "GET /SYSTEM/flush-memoized-statement.tcl "+statement)
}

func TestAPIAccessControl(t *testing.T) {
	s := newScenario(t)
	token, err := s.lab.WriteFile("token", "secret\n")
	s.must(err)
	m := s.member("m")
	got := make(chan string, 1)
	m.Handle(func(_ http.ResponseWriter, r *http.Request) { got <- r.Host + r.RequestURI })
	s.xds.Flags = []string{"--token-file", token, "--allow", "127.0.0.1", "--purge-allow", "127.0.16.*"}
	s.must(s.xds.Save(s.file(pool("main", m, "purge: true"))))
	s.must(s.xds.Start(s.ctx))

	for want, r := range map[int]lab.Request{
		200: {Method: "PURGE", Host: "WWW.example.com", URI: "/a//b/../c?d=%20", From: loopback(5)},
		404: {Method: "PURGE", Host: "other.example", URI: "/", From: loopback(5)},
		403: {URI: "/v1/pools", From: loopback(5)},
		401: {URI: "/v1/pools", From: netip.MustParseAddr("127.0.0.1")},
		413: {Method: "POST", URI: "/v1/purges", From: loopback(5), Body: strings.Repeat(" ", 16<<20+1)},
	} {
		status, _ := s.callAPI(r)
		equal(s, r.Method+" "+r.URI, status, want)
	}
	equal(s, "the member got", <-got, www+"/a//b/../c?d=%20")
	_, err = lab.Output(s.ctx, "", xdsBinary, "drain", "main/m", "--api", s.xds.API, "--token-file", token)
	s.must(err)
	s.contains("log", s.xds.Log(), "caller=127.0.16.5")
	equal(s, "the token is logged", strings.Contains(s.xds.Log(), "secret"), false)
}
