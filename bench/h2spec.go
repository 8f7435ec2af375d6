package main

import (
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"strings"
	"time"

	h2config "github.com/summerwind/h2spec/config"
	"github.com/summerwind/h2spec/generic"
	"github.com/summerwind/h2spec/hpack"
	"github.com/summerwind/h2spec/http2"
	"github.com/summerwind/h2spec/spec"
)

// conformance runs h2spec against a listener and against stock Envoy. It lists
// the cases that either fails, and fails if only Ringkeeper fails one.
func conformance(e *env) {
	members := must(e.Members("m", 1))
	// The cases on half-closed streams need their frames to arrive before the response.
	members[0].Handle(func(w http.ResponseWriter, _ *http.Request) {
		time.Sleep(200 * time.Millisecond)
		fmt.Fprintln(w, "a short body")
	})
	stockAddr, ourAddr := e.Addr(), e.Addr()
	stockEnvoy("lb_policy: RING_HASH")(e, stockAddr, members)
	e.ringkeeper(strings.Replace(poolFile(ourAddr, members, ""), host, `"*"`, 1))
	stock, ours := h2spec(stockAddr), h2spec(ourAddr)

	var onlyOurs []string
	heading("Case", "Stock Envoy", "Ringkeeper")
	for _, name := range slices.Sorted(maps.Keys(ours)) {
		if stock[name] != passed || ours[name] != passed {
			row(name, stock[name], ours[name])
		}
		if ours[name] == failed && stock[name] != failed {
			onlyOurs = append(onlyOurs, name)
		}
	}
	fmt.Printf("\nOf %d cases, %d fail on Ringkeeper alone.\n", len(ours), len(onlyOurs))
	if len(onlyOurs) > 0 {
		check(fmt.Errorf("stock Envoy does not share these failures: %s", strings.Join(onlyOurs, "; ")))
	}
}

const passed, failed, skipped = "passed", "failed", "skipped"

// h2spec returns the outcome of each case, by its number and title.
func h2spec(addr string) map[string]string {
	// h2spec prints its progress, which must stay out of the tables.
	stdout := os.Stdout
	os.Stdout = os.Stderr
	defer func() { os.Stdout = stdout }()

	target := netip.MustParseAddrPort(addr)
	settings := &h2config.Config{
		Host: target.Addr().String(), Port: int(target.Port()), Path: "/",
		Timeout: 2 * time.Second, MaxHeaderLen: 4000,
	}
	outcomes := map[string]string{}
	for _, group := range []*spec.TestGroup{generic.Spec(), http2.Spec(), hpack.Spec()} {
		group.Test(settings)
		collectOutcomes(group, outcomes)
	}
	return outcomes
}

func collectOutcomes(group *spec.TestGroup, outcomes map[string]string) {
	for i, test := range group.Tests {
		name := fmt.Sprintf("%s/%d %s", group.ID(), i+1, test.Desc)
		if test.Result == nil { // run only in h2spec's strict mode
			continue
		}
		switch {
		case test.Result.Failed:
			outcomes[name] = failed
		case test.Result.Skipped:
			outcomes[name] = skipped
		default:
			outcomes[name] = passed
		}
	}
	for _, child := range group.Groups {
		collectOutcomes(child, outcomes)
	}
}
