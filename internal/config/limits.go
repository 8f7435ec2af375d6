package config

import (
	"strings"

	"go.yaml.in/yaml/v4"
)

// Limits on a pool file.
const (
	// MaxFileSize is in bytes.
	MaxFileSize = 16 << 20
	// MaxMembers counts the members of all pools together.
	MaxMembers = 100_000

	// maxListeners is also the max tag of Config.Listeners.
	maxListeners = 1000
	// maglevSlots is the size of Envoy's Maglev table.
	maglevSlots = 65537
	// largeRing is the number of points past which a ring earns a warning.
	largeRing = 1_000_000

	// The rest bound the document with its aliases and merges written out.
	maxNodes    = 2_000_000
	maxExpanded = 4 * MaxFileSize
	maxDepth    = 64
)

const tooLarge = "the file is larger than 16 MiB; share repeated settings through anchors, or split it between servers"

func tooDeep(at position) *Problem {
	return at.problem("nesting, with aliases and merges, goes deeper than %d levels; flatten it", maxDepth)
}

// checkDensity estimates the number of nodes from the punctuation. The parser
// has no such bound, and 16 MiB of "a," would cost it over a gigabyte.
func checkDensity(text string) *Problem {
	nodes, number := 0, 0
	for line := range strings.Lines(text) {
		number++
		nodes += estimateNodes(line)
		if nodes > maxNodes {
			return position{number, 1}.problem("the file holds more than %s values; split it between servers",
				commas(maxNodes))
		}
	}
	return nil
}

func estimateNodes(line string) (nodes int) {
	if strings.HasPrefix(strings.TrimLeft(line, " \t"), "#") {
		return 0
	}
	for _, mark := range []string{",", "[", "{", "- ", "-\n", "? ", "?\n", ": ", ":\n"} {
		nodes += strings.Count(line, mark)
	}
	return nodes
}

// HasMoreValues reports whether a file holds more keys and values than a limit, with its aliases written out.
// The memory that it takes depends on the limit. For a file that is not YAML, it may report either.
func HasMoreValues(data []byte, limit int) bool {
	text, _ := decodeText(data)
	text = jsonAsYAML(text)
	estimate := 0
	for line := range strings.Lines(text) {
		estimate += estimateNodes(line)
	}
	if estimate > limit {
		return true
	}
	root, p := loadYAML(text)
	if p != nil {
		return false
	}
	size, _ := measure(root, map[*yaml.Node]extent{}) // loadYAML has found no problem
	return size.nodes > limit
}

// extent is the size of a node with its aliases written out.
type extent struct{ nodes, bytes, depth int }

// checkExpansion bounds every walk of the document, in time that does not
// depend on how far its aliases expand.
func checkExpansion(root *yaml.Node) *Problem {
	_, p := measure(root, map[*yaml.Node]extent{})
	return p
}

// measure returns the extent of a node. anchors holds that of each anchor measured so far.
func measure(n *yaml.Node, anchors map[*yaml.Node]extent) (extent, *Problem) {
	if n.Kind == yaml.AliasNode {
		// An anchor precedes its aliases, so one that is not measured yet is still open.
		e, ok := anchors[n.Alias]
		if !ok {
			return e, positionOf(n).problem("the alias %s is inside its own anchor; move it out", quote("*"+n.Value))
		}
		return e, nil
	}
	sum := extent{nodes: 1, bytes: len(n.Value)}
	for _, child := range n.Content {
		e, p := measure(child, anchors)
		if p != nil {
			return sum, p
		}
		sum = extent{sum.nodes + e.nodes, sum.bytes + e.bytes, max(sum.depth, e.depth+1)}
		at := positionOf(child)
		switch {
		case sum.depth > maxDepth:
			return sum, tooDeep(at)
		case sum.nodes > maxNodes:
			return sum, at.problem("with its aliases expanded, the file holds more than %s values; repeat less",
				commas(maxNodes))
		case sum.bytes > maxExpanded:
			return sum, at.problem("with its aliases expanded, the file is larger than %d MiB; repeat less",
				maxExpanded>>20)
		}
	}
	if n.Anchor != "" {
		anchors[n] = sum
	}
	return sum, nil
}
