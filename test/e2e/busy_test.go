package e2e

import (
	"net/http"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

func TestAPoolStaysBusyWhileRequestsAreStuck(t *testing.T) {
	s := newScenario(t)
	origin := s.member("origin")
	origin.Set(lab.Hang)
	s.serve(pool("main", origin, "busy: {clients: 127.0.0.1, requests: 2}", "timeouts: {receive: 0}"))
	for range 3 {
		s.sendAsync(get("/"))
	}
	busy := func() bool {
		var shown struct{ Pools []struct{ Busy bool } }
		s.must(s.xds.Get(s.ctx, "/v1/pools", &shown))
		return shown.Pools[0].Busy
	}
	s.until("the pool is busy", busy)
	// A pool stays busy for 5 s after the last report of too many requests.
	end := time.Now().Add(7 * time.Second)
	s.until("that time is over", func() bool {
		if !busy() {
			s.Fatal("the pool stopped being busy")
		}
		return time.Now().After(end)
	})
	revalidation := s.send(get("/", `If-None-Match: "a"`))
	equal(s, "a revalidation", revalidation.Status, http.StatusNotModified)
	claimsGRPC := s.send(get("/", `If-None-Match: "a"`, grpcContentType))
	equal(s, "one with the content type of gRPC", claimsGRPC.Status, http.StatusNotModified)
	equal(s, "its Cache-Control", claimsGRPC.Header.Values("Cache-Control"), revalidation.Header.Values("Cache-Control"))
	origin.Set(lab.Healthy)
}
