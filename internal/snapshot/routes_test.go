package snapshot

import (
	"fmt"
	"strings"
	"testing"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

func TestASiteLikeAnotherAddsOnlyItsHost(t *testing.T) {
	tableSize := func(sites int) int {
		var file strings.Builder
		file.WriteString(`version: 1
listeners: {edge: 127.0.0.1:8080}
pools: {all: {pools: [a, b]}, a: {members: 127.0.0.11}, b: {members: 127.0.0.12}}
sites:
`)
		for i := range sites {
			fmt.Fprintf(&file, "  s%[1]d: {hosts: s%04[1]d.test, pool: all, routes: [{match: {prefix: /a/}, pool: a}]}\n", i)
		}
		cfg, _, err := config.Parse("f", []byte(file.String()))
		must(t, err)
		return len(Build(topology.Facts{}.Of(cfg), nil).For("default")[Routes].All()[0].Body.Value)
	}
	if each := (tableSize(110) - tableSize(10)) / 100; each > 2+len("s0000.test") {
		t.Errorf("each site adds %d bytes to the route table", each)
	}
}
