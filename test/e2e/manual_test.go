package e2e

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

var updateManual = flag.Bool("update-manual", false, "rewrite the manual's samples that differ from the real output")

// manualSample matches a command that needs a running server, and its output. The
// console blocks need no server, and are checked in cmd/xds.
var manualSample = regexp.MustCompile("(?s)```shell-session\n\\$ xds ([^\n]*)\n(.*?)```")

const manualPoolFile = `version: 1
listeners: {edge: %q}
pools:
  caches:
    members: [%v, %v, %v]
    checks: {path: /health, interval: 250ms, timeout: 20s}
    purge: true
sites:
  www: {hosts: www.example.com, pool: caches}
`

// TestManualSamplesMatchARunningServer runs the samples in the order of their pages,
// against one Envoy and three members, of which cache-3 fails its check.
func TestManualSamplesMatchARunningServer(t *testing.T) {
	s := newScenario(t)
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	members, err := s.lab.Members("cache-", 3)
	must(err)
	members[2].Set(lab.Sick)
	must(s.xds.Save(fmt.Sprintf(manualPoolFile, s.lab.Addr(), members[0], members[1], members[2])))
	must(s.xds.Start(s.ctx))
	_, err = s.xds.Envoy(s.ctx, envoyBinary, "edge-1", "default")
	must(err)
	must(s.xds.WaitState(s.ctx, "up", "cache-1", "cache-2"))
	must(s.xds.WaitState(s.ctx, "down", "cache-3"))

	for _, page := range []string{"../../docs/guides/changes.md", "../../docs/guides/purging.md"} {
		text, err := os.ReadFile(page)
		must(err)
		if !manualSample.Match(text) {
			t.Errorf("%s has no sample", page)
		}
		updated := manualSample.ReplaceAllStringFunc(string(text), func(block string) string {
			parts := manualSample.FindStringSubmatch(block)
			command, shown := parts[1], parts[2]
			must(s.xds.Settle(s.ctx))
			printed, err := lab.Output(s.ctx, "", xdsBinary, append(strings.Fields(command), "--api", s.xds.API)...)
			must(err)
			printed = strings.ReplaceAll(printed, s.xds.File, "pools.yaml")
			if normaliseSample(printed) == normaliseSample(shown) {
				return block
			}
			if !*updateManual {
				t.Errorf("%s: xds %s printed\n%s\nbut the page shows\n%s\n-update-manual rewrites it",
					page, command, printed, shown)
			}
			return "```shell-session\n$ xds " + command + "\n" + printed + "```"
		})
		if *updateManual {
			must(os.WriteFile(page, []byte(updated), 0o644))
		}
	}
}

// normaliseSample replaces what differs from run to run with placeholders.
func normaliseSample(output string) string {
	for _, rule := range []struct{ pattern, placeholder string }{
		{`by xds .*`, "by xds VERSION"},
		{`127(\.\d+){3}:\d+`, "ADDRESS"},
		{`\b1\.\d+\.\d+\S*`, "ENVOY_VERSION"},
		{`\b[0-9a-f]{12}\b`, "HASH"},
		{`\b\d+(\.\d+)?(ms|s|m)\b`, "TIME"},
		{`% +- +[-0] +- `, "% NO_TRAFFIC "}, // the rate is 0 from the first report on
		{` \++ `, " PASSES "},
		{` -+ `, " FAILURES "},
		{` +`, " "}, // columns are as wide as their values
	} {
		output = regexp.MustCompile(rule.pattern).ReplaceAllString(output, rule.placeholder)
	}
	return output
}
