package peers

import "testing"

func TestFilesDifferIgnoresAReplicaThatIsStarting(t *testing.T) {
	for _, c := range []struct {
		replicas []Peer
		want     bool
	}{
		{nil, false},
		{[]Peer{{Hash: "a"}, {Hash: "a"}}, false},
		{[]Peer{{Hash: "a"}, {Hash: ""}}, false},
		{[]Peer{{Hash: "a"}, {Hash: "b"}}, true},
	} {
		if got := (Overview{Replicas: c.replicas}).FilesDiffer(); got != c.want {
			t.Errorf("%+v: got %t, want %t", c.replicas, got, c.want)
		}
	}
}
