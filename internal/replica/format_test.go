package replica

import (
	"context"
	"errors"
	"strings"
	"testing"

	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/replica/session/sessiontest"
	"ringkeeper/internal/store"
)

func TestEtcdKeepsFormat1WhileAnOlderReleaseIsLive(t *testing.T) {
	must := func(errs ...error) {
		t.Helper()
		if err := errors.Join(errs...); err != nil {
			t.Fatal(err)
		}
	}
	etcd := sessiontest.Etcd(t)
	root := store.Etcd{Client: etcd.Client, Prefix: sessiontest.Prefix(t), Context: t.Context()}
	must(root.Apply(store.Change{Bucket: "meta", Key: "format", Value: []byte("1")}))
	hasFormat := func(want int) {
		t.Helper()
		if _, format, err := root.Stamp(); format != want {
			t.Fatalf("the format is %d (%v), want %d", format, err, want)
		}
	}

	r := &Replica{}
	c := newConnection(r, sessiontest.Open(t, etcd, "new"), migration{})
	r.current.Store(c)
	follow := func(_ context.Context, rows []session.Row) error {
		c.mirror.update(rows)
		return nil
	}
	sessiontest.Open(t, etcd, "old")
	must(c.session.Follow(follow, follow))
	for _, reported := range [][]store.Change{nil, {store.PutCompressed(reportBucket, "old", report{Version: "1"})}} {
		must(c.session.ApplyAndSync(reported...))
		if err := r.RequireCurrentFormat(); err == nil || !strings.Contains(err.Error(), "upgrade old") {
			t.Errorf("after %d reports, got %v", len(reported), err)
		}
		hasFormat(1)
	}

	must(c.session.ApplyAndSync(store.PutCompressed(reportBucket, "old", report{Format: store.Format})))
	must(r.RequireCurrentFormat())
	hasFormat(store.Format)
}
