package snapshot

import (
	"encoding/json"
	"fmt"

	"google.golang.org/protobuf/encoding/protojson"
)

// Dump holds resources in readable form, by the name of their type.
type Dump map[string]DumpedSet

// DumpedSet is a Set in Envoy's JSON.
type DumpedSet struct {
	Version   string            `json:"version"`
	Resources []json.RawMessage `json:"resources"`
}

// Dump returns a group's resources of the given types. An empty group stands
// for all groups.
func (s *Snapshot) Dump(group string, types []Type) (Dump, error) {
	view := s.For(group)
	if group == "" {
		view = s.everyone()
	}
	dump := Dump{}
	for _, t := range types {
		set := DumpedSet{Version: view[t].Version(), Resources: []json.RawMessage{}}
		for _, r := range view[t].All() {
			text, err := toJSON(t, r)
			if err != nil {
				return nil, fmt.Errorf("printing %s %q: %w", t, r.Name, err)
			}
			set.Resources = append(set.Resources, text)
		}
		dump[t.String()] = set
	}
	return dump, nil
}

// toJSON returns a resource in Envoy's JSON, without any private key.
func toJSON(t Type, r *Resource) ([]byte, error) {
	return protojson.MarshalOptions{UseProtoNames: true}.Marshal(redacted(t, r))
}
