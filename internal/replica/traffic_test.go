package replica

import (
	"encoding/json"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/traffic"
)

func TestTrafficIsWithheldWhileEtcdIsFilling(t *testing.T) {
	var digest traffic.Digest
	const text = `{"proxies": 1, "reporting": 1, "pools": {"main": {"seconds": 8, "members": {"a": {"i": 80}}}}}`
	if err := json.Unmarshal([]byte(text), &digest); err != nil {
		t.Fatal(err)
	}
	seenByPeer := func(etcdBytes int64) traffic.Peers {
		m := newMirror()
		m.digests.receive(m.digests.post("other", shareable(digest, etcdBytes), time.Now())[0])
		return m.trafficOf([]string{"other"})
	}
	if got := seenByPeer(maxEtcdBytes); got.Partial != "" || len(got.Digests[0].Pools) != 1 {
		t.Errorf("with room in etcd, got %+v, want the whole digest", got)
	}
	got := seenByPeer(maxEtcdBytes + 1)
	if !strings.Contains(got.Partial, "compact") || len(got.Digests[0].Pools) != 0 || got.Digests[0].Reporting != 1 {
		t.Errorf("without room, got %+v, want only the count of proxies, and advice", got)
	}
}
