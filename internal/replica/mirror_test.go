package replica

import (
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
)

func TestAReportIsReadByItsStoredFieldNames(t *testing.T) {
	m := newMirror()
	stored := map[string]any{"version": "1", "file": "abc", "shunning": map[string]int{"p/m": 7}}
	m.update([]session.Row{{Change: store.PutCompressed(reportBucket, "a", stored)}})
	got, _ := m.reportOf("a")
	if diff := cmp.Diff(report{Version: "1", File: "abc", AckedFences: map[string]int64{"p/m": 7}}, got); diff != "" {
		t.Error(diff)
	}

	m.update([]session.Row{{Change: store.Put(reportBucket, "a", new([]byte("not gzip")))}})
	if got, found := m.reportOf("a"); found {
		t.Errorf("an unreadable report left %+v", got)
	}
}

func TestOwnLoadCountsOnceAndIsSentOnlyWhenItChanges(t *testing.T) {
	m := newMirror()
	m.update([]session.Row{
		{Change: store.Put(loadBucket, "self", &map[string]int{"p": 100})},
		{Change: store.Put(loadBucket, "other", &map[string]int{"p": 2, "q": 3})},
	})
	sent := 0
	for range 2 {
		own := map[string]int{"p": 1}
		sent += len(m.loads.post("self", own, time.Now()))
		sums := m.totalLoad(own, []string{"other"})
		if diff := cmp.Diff(map[string]int{"p": 3, "q": 3}, sums); diff != "" {
			t.Error(diff)
		}
	}
	if sent != 1 {
		t.Errorf("it was sent %d times", sent)
	}
}
