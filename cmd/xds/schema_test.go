package main

import (
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"
	"sigs.k8s.io/yaml"
)

func TestTheSchemaAcceptsEveryExample(t *testing.T) {
	document, err := jsonschema.UnmarshalJSON(strings.NewReader(xds(t, "", "schema").stdout))
	if err != nil {
		t.Fatal(err)
	}
	compiler := jsonschema.NewCompiler()
	if err := compiler.AddResource("pools.json", document); err != nil {
		t.Fatal(err)
	}
	schema := compiler.MustCompile("pools.json")
	validate := func(text string) error {
		encoded, err := yaml.YAMLToJSON([]byte(text))
		if err != nil {
			return err
		}
		value, _ := jsonschema.UnmarshalJSON(strings.NewReader(string(encoded)))
		return schema.Validate(value)
	}
	for _, file := range examples(t) {
		if err := validate(read(t, file)); err != nil {
			t.Errorf("%s: %v", file, err)
		}
	}
	for right, wrong := range map[string]string{"checks:": "check:", "weight: 2": "weight: 0", "version: 1": ""} {
		if validate(strings.Replace(read(t, "examples/simple.yaml"), right, wrong, 1)) == nil {
			t.Errorf("%q in place of %q is accepted", wrong, right)
		}
	}
}

func TestPlanExitsThreeIfKeysWouldMove(t *testing.T) {
	for file, want := range map[string]int{
		"examples/simple.yaml": 0, "examples/maglev.yaml": exitMoves, "no-such.yaml": exitFailure,
	} {
		if got := xds(t, "", "plan", file, "-f", "examples/simple.yaml", "--detailed-exitcode"); got.status != want {
			t.Errorf("%s: %+v", file, got)
		}
	}
}
