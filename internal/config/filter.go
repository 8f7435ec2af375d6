package config

import (
	"math"
	"strings"

	"go.yaml.in/yaml/v4"
)

// Filter is an operator's own Envoy HTTP filter. Only Envoy can judge its settings.
type Filter struct {
	Name     string `key:"name,required" is:"name" example:"limit" doc:"The filter's name in Envoy."`
	Settings Opaque `key:"typed_config,required" example:"{\"@type\": type.googleapis.com/…}" doc:"Its settings, with their @type, as in Envoy's own config."`
}

// Opaque is a mapping that we pass on. It holds only what JSON can.
type Opaque map[string]any

// opaque converts YAML, following aliases and merges.
func (d *decoder) opaque(n *yaml.Node) any {
	n = resolveAlias(n)
	switch n.Kind {
	case yaml.MappingNode:
		entries, _ := d.entries(n, func(key string) string { return key })
		object := map[string]any{}
		for _, e := range entries {
			object[e.name] = d.opaque(e.value)
		}
		return object
	case yaml.SequenceNode:
		list := []any{}
		for _, item := range n.Content {
			list = append(list, d.opaque(item))
		}
		return list
	}
	switch n.ShortTag() {
	case "!!null":
		return nil
	case "!!bool":
		return strings.EqualFold(n.Value, "true")
	case "!!int", "!!float":
		number, isNumber := parseDecimal(n.Value)
		if isNumber && math.Abs(number) < 1<<53 { // Envoy takes a larger one as text
			return number
		}
	}
	return n.Value
}

func (d *decoder) checkFilter(f *Filter) {
	if d.invalid[f] || d.invalid[&f.Settings] {
		return
	}
	kind, _ := f.Settings["@type"].(string)
	switch {
	case !strings.Contains(kind, "/"):
		d.reject(&f.Settings, `typed_config has no "@type"; `+
			`add one, such as type.googleapis.com/envoy.extensions.filters.http.buffer.v3.Buffer`)
	case strings.HasSuffix(kind, ".router.v3.Router"):
		d.reject(&f.Settings, "the router is always the last filter; leave it out")
	case strings.HasPrefix(f.Name, "ringkeeper."):
		d.reject(&f.Name, "names that begin with ringkeeper. are reserved; choose another")
	}
}
