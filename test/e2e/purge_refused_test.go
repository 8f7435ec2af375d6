package e2e

import (
	"fmt"
	"net/http"
	"testing"

	"ringkeeper/test/lab"
)

func TestARefusedPurgeFailsAndARollingRestartCostsNothing(t *testing.T) {
	s := newScenario(t)
	names := []string{"n1", "n2"}
	var members []string
	for _, name := range names {
		addr := s.lab.Addr()
		_, err := s.lab.Nginx(s.ctx, name, addr, "location / { return 200 "+name+"; }")
		s.must(err)
		members = append(members, fmt.Sprintf("{name: %s, address: %q}", name, addr))
	}
	s.serve(pool("main", fmt.Sprintf("members: [%s, %s]", members[0], members[1]), "purge: true"))

	// nginx answers 400 to a percent sign that begins no escape.
	const uri = "/100%-cotton"
	out, err := lab.Output(s.ctx, "", xdsBinary, "purge", "--api", s.xds.API, www+uri)
	s.contains("the exit code", fmt.Sprint(err), "exit status 1")
	s.contains("the reason", fmt.Sprint(out, err), "status 400")
	_, answer := s.purge("25s", uri)
	equal(s, "done", answer.Done, false)
	equal(s, "a member", answer.stateOf("n1"), "refused")
	s.contains("error", answer.Error, `pool main refused "`+www+uri+`": unexpected status 400`)
	s.contains("log", s.xds.Log(), "purge failed")
	metrics, err := lab.Send(s.ctx, s.xds.API, lab.Request{Host: s.xds.API, URI: "/metrics"})
	s.must(err)
	s.contains("metrics", metrics.Body, `ringkeeper_purges_total{result="failed"} 2`)
	equal(s, "members with debts", len(s.status().Purges.Debts), 0)

	for i, name := range names {
		s.run("drain", "main/"+name)
		response := s.send(get("/a"))
		equal(s, "status while "+name+" is drained", response.Status, http.StatusOK)
		equal(s, "who serves", response.Body, names[1-i])
		s.run("undrain", "main/"+name)
		s.must(s.xds.WaitState(s.ctx, "up", name))
	}
}
