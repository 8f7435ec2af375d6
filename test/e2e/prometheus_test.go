package e2e

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// prometheus is a real Prometheus that scrapes xds, and evaluates the shipped alerts.
type prometheus struct {
	*scenario
	addr string
}

func (s *scenario) prometheus() prometheus {
	s.Helper()
	alerts, err := filepath.Abs("../../examples/prometheus/alerts.yaml")
	s.must(err)
	config, err := s.lab.WriteFile("prometheus.yaml", fmt.Sprintf(`
global: {scrape_interval: 1s, evaluation_interval: 1s}
rule_files: [%q]
scrape_configs: [{job_name: ringkeeper, static_configs: [{targets: [%q]}]}]
`, alerts, s.xds.API))
	s.must(err)
	p := prometheus{s, s.lab.Addr()}
	_, err = s.lab.Start("prometheus", "prometheus", "--config.file", config,
		"--web.listen-address", p.addr, "--storage.tsdb.path", filepath.Join(s.lab.Dir, "tsdb"))
	s.must(err)
	p.awaitResult("ringkeeper_pool_up")
	return p
}

// count returns the number of series that a query finds.
func (p prometheus) count(query string) (int, error) {
	response, err := lab.Send(p.ctx, p.addr, lab.Request{Host: p.addr, URI: "/api/v1/query?query=" + url.QueryEscape(query)})
	if err != nil || response.Status != http.StatusOK {
		return 0, fmt.Errorf("%s: %v %s", query, err, response.Body) //nolint:errorlint // err may be nil
	}
	var answer struct{ Data struct{ Result []any } }
	err = json.Unmarshal([]byte(response.Body), &answer)
	return len(answer.Data.Result), err
}

func (p prometheus) awaitResult(query string) {
	p.Helper()
	p.must(lab.Until(p.ctx, func() error {
		n, err := p.count(query)
		if err == nil && n == 0 {
			err = fmt.Errorf("%s finds nothing", query)
		}
		return err
	}))
}

func TestGrafanaQueriesAndAlertsOnPrometheus(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 3)
	for _, member := range m {
		member.Handle(answerWith(http.StatusOK, "X-Cache", "HIT"))
	}
	s.serve(pool("main", m, checked, "purge: true"))
	s.lab.Load(s.ctx, s.edge, withViral(get("/viral")), 100)
	p := s.prometheus()

	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	s.must(json.Unmarshal([]byte(s.read("../../examples/grafana/ringkeeper.json")), &dashboard))
	equal(s, "the dashboard has panels", len(dashboard.Panels) > 0, true)
	variables := strings.NewReplacer("$pool", "main", "$__rate_interval", "1m")
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			p.awaitResult(variables.Replace(target.Expr))
		}
	}

	const churning = `ALERTS{alertname="RingkeeperKeysChurning"}`
	for _, member := range m {
		s.run("drain", "main/"+member.Name)
		member.Set(lab.Sick)
		s.until("its check fails", func() bool { return strings.Contains(s.verdict("main", member).Reason, "503") })
		s.run("undrain", "main/"+member.Name)
		s.restore(member)
	}
	for range 3 {
		s.failChecks(m[0])
		s.restore(m[0])
	}
	p.awaitResult(churning)
	firing, err := p.count(churning)
	s.must(err)
	equal(s, "alerts after a rolling restart, and one member that flaps", firing, 1)
	failures, err := p.count("ringkeeper_member_falls_total > 0")
	s.must(err)
	equal(s, "members that count as having fallen", failures, 1)
}
