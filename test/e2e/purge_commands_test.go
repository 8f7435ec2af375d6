package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"os/exec"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// refuseBadPaths makes members answer 400 to the purge of any path that starts with /bad.
func refuseBadPaths(members ...*lab.Member) {
	for _, m := range members {
		m.Handle(func(w http.ResponseWriter, r *http.Request) {
			if r.Method == "PURGE" && strings.HasPrefix(r.URL.Path, "/bad") {
				w.WriteHeader(http.StatusBadRequest)
			}
		})
	}
}

// failingPurge runs xds purge, which must exit 1, and returns what it printed to each stream.
func (s *scenario) failingPurge(stdin string, args ...string) (stdout, stderr string) {
	s.Helper()
	stdout, err := lab.Output(s.ctx, stdin, xdsBinary, append([]string{"purge", "--api", s.xds.API}, args...)...)
	exit, exited := errors.AsType[*exec.ExitError](err)
	if !exited || exit.ExitCode() != 1 {
		s.Fatalf("xds purge %v: got %v, want exit status 1\n%s", args, err, stdout)
	}
	return stdout, err.Error()
}

func TestCallersAreToldOfFailedAndCancelledPurges(t *testing.T) {
	s := newScenario(t)
	members := s.members("cache-", 2)
	refuseBadPaths(members...)
	s.serve(pool("main", members, checked, "purge: true"))
	equal(s, "the empty list", s.output("purge", "--list", "--json"), `{"purges":[],"total":0}`+"\n")

	status, failed := s.callAPI(lab.Request{Method: "PURGE", Host: "www.example.com", URI: "/bad-plug-in"})
	equal(s, "status for a plug-in", status, http.StatusBadGateway)
	s.contains("its cause", failed.Error, "400")
	status, _ = s.callAPI(lab.Request{URI: "/v1/purges/" + failed.ID})
	equal(s, "status when asked again", status, http.StatusBadGateway)
	s.contains("the list", s.output("purge", "--list"), failed.ID+"  failed")

	// One bad URL in the first batch fails the command, and every other URL is still purged.
	const goodURLs = 2000
	urls := []string{www + "/bad"}
	for i := range goodURLs {
		urls = append(urls, fmt.Sprintf("%s/%d", www, i))
	}
	before := members[0].Requests()
	stdout, stderr := s.failingPurge(strings.Join(urls, "\n"), "--timeout", "25s", "-")
	s.contains("the summary", stdout, "main: 2 refused")
	s.contains("the reason", stderr, "failed, and will not be retried")
	s.contains("the refused URL", stderr, "/bad")
	equal(s, "every URL was sent", members[0].Requests()-before > goodURLs, true)

	// A member that refuses what its sibling accepts keeps the purge pending, until it is cancelled.
	members[0].Handle(nil)
	var response lab.Response
	answered := make(chan error, 1)
	go func() {
		var err error
		response, err = lab.Send(s.ctx, s.xds.API, lab.Request{
			Method: "POST", Host: s.xds.API, URI: "/v1/purges?timeout=25s",
			Body: fmt.Sprintf(`{"urls": [%q]}`, www+"/bad-at-one"),
		})
		answered <- err
	}()
	var list struct {
		Purges []purgeStatus
		Total  int
	}
	s.until("the purge is listed", func() bool {
		s.must(s.xds.Get(s.ctx, "/v1/purges?limit=1", &list))
		return list.Total == 3 && list.Purges[0].stateOf("cache-1") == "done"
	})
	equal(s, "purges within the limit", len(list.Purges), 1)
	id := list.Purges[0].ID
	s.contains("the list", s.output("purge", "--list"), id+"  pending")
	s.contains("the confirmation", s.output("purge", "--cancel", id), "is cancelled")
	s.must(<-answered)
	equal(s, "status for the waiting caller", response.Status, http.StatusConflict)
	var cancelled purgeStatus
	s.must(json.Unmarshal([]byte(response.Body), &cancelled))
	s.contains("its cause", cancelled.Error, "cancelled")

	s.contains("cancelling a failed purge", s.output("purge", "--cancel", failed.ID), "nothing to cancel")
	_, stderr = s.failingPurge("", "--cancel", "no-such-id")
	s.contains("the reason", stderr, "no-such-id")
}
