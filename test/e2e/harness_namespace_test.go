package e2e

import (
	"testing"

	"ringkeeper/test/lab"
)

// The variables that hand the programs under test to a process in a namespace.
const (
	xdsVariable   = "RINGKEEPER_E2E_XDS"
	envoyVariable = "RINGKEEPER_E2E_ENVOY"
)

// inNamespace runs a scenario in a process with its own mounts, and a network that has no way
// out. There it can listen on any port and replace files such as /etc/resolv.conf.
func inNamespace(t *testing.T, test func(*scenario, *lab.Namespace)) {
	t.Helper()
	if testing.Short() {
		t.Skip("needs Envoy")
	}
	if lab.InNamespace() {
		namespace, err := lab.NewNamespace()
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(namespace.Close)
		test(newScenario(t), namespace)
		return
	}
	t.Parallel()
	if err := declareInputs(); err != nil {
		t.Fatal(err)
	}
	output, err := lab.RunInNamespace(t.Context(), t.Name(), xdsVariable+"="+xdsBinary, envoyVariable+"="+envoyBinary)
	if err != nil {
		t.Fatal(err)
	}
	t.Log(output)
}
