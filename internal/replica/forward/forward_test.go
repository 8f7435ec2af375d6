package forward

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/replica/session/sessiontest"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
	"ringkeeper/test/lab"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantRefusal(t *testing.T, err error, kind purge.RefusalKind) {
	t.Helper()
	if refusal, ok := errors.AsType[*purge.Refusal](err); !ok || refusal.Kind != kind {
		t.Errorf("got %v, want a refusal of kind %d", err, kind)
	}
}

func inboxRow(id string, revision int64) session.Row {
	return session.Row{Change: store.PutCompressed(InboxBucket, id, request{ID: id}), Revision: revision}
}

func TestUnansweredRequestsAreReadOldestFirst(t *testing.T) {
	seen, older, newer := inboxRow("seen", 1), inboxRow("z", 2), inboxRow("a", 4)
	q := NewQueue(nil)
	q.Update([]session.Row{seen, older, inboxRow("answered", 3), newer})
	q.Update([]session.Row{{Change: store.Put[request](InboxBucket, "answered", nil), Revision: 5}})
	if diff := cmp.Diff([]session.Row{older, newer}, q.requestsAfter(seen.Revision)); diff != "" {
		t.Error(diff)
	}
}

func TestAFullInboxRefusesCalls(t *testing.T) {
	q := NewQueue(nil)
	row := inboxRow("", 1)
	for i := range maxInbox {
		must(t, q.expectReply("id"))
		row.Key = fmt.Sprint(i)
		q.Update([]session.Row{row})
	}
	wantRefusal(t, q.expectReply("id"), purge.Full)
}

func TestOnlyTemporaryRefusalsAreRetried(t *testing.T) {
	for err, want := range map[error]bool{
		purge.ErrFull:                          true,
		asRefusal(errors.New("etcd: timeout")): true,
		errTooLarge:                            false,
		errors.New("not a refusal"):            false,
	} {
		if got := isTemporary(err); got != want {
			t.Errorf("%v: got %t, want %t", err, got, want)
		}
	}
}

func openQueue(t *testing.T, etcd *lab.Etcd, name string) *Queue {
	t.Helper()
	s := sessiontest.Open(t, etcd, name, ReplyBucket)
	q := NewQueue(s)
	update := func(_ context.Context, rows []session.Row) error {
		q.Update(rows)
		return nil
	}
	must(t, s.Follow(update, update))
	return q
}

// lead makes a replica that serves no file a candidate.
func lead(q *Queue) {
	options := purge.Options{
		Served: func() (*topology.Topology, *placement.Locator) { return nil, nil },
		Log:    slog.New(slog.DiscardHandler),
	}
	q.session.Go(func() error { return q.Lead(options) })
}

func TestForwarding(t *testing.T) {
	etcd := sessiontest.Etcd(t)

	t.Run("a request outlives its caller until a leader answers", func(t *testing.T) {
		caller := openQueue(t, etcd, "caller")
		if _, err := caller.call(t.Context(), request{Cancel: "id"}, 0); !errors.Is(err, errNoReply) {
			t.Errorf("without a leader got %v", err)
		}
		caller.session.Close()

		q := openQueue(t, etcd, "leader")
		if n := len(q.requestsAfter(0)); n != 1 {
			t.Fatalf("the inbox has %d requests, want 1", n)
		}
		lead(q)
		must(t, q.session.Until(t.Context(), func() bool { return len(q.requestsAfter(0)) == 0 }))
	})

	t.Run("the leader's refusal reaches the caller", func(t *testing.T) {
		leader := openQueue(t, etcd, "leader")
		lead(leader)
		caller := openQueue(t, etcd, "caller")
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		_, err := caller.Await(ctx, "no such purge")
		wantRefusal(t, err, purge.Unknown)
		if leader.LeaderSummary() == nil || caller.LeaderSummary() != nil {
			t.Error("only the leader should have a summary")
		}
	})

	t.Run("a request that is not stored is an error", func(t *testing.T) {
		q := openQueue(t, etcd, "caller")
		var huge purge.Request
		for range store.MaxEtcdValue / 16 { // each text has 16 random bytes
			huge.URLs = append(huge.URLs, rand.Text())
		}
		_, err := q.Submit(t.Context(), huge, netip.Addr{})
		wantRefusal(t, err, purge.TooLarge)

		q.session.Close()
		if _, err := q.Submit(t.Context(), purge.Request{}, netip.Addr{}); !errors.As(err, new(WriteError)) {
			t.Errorf("without a session got %v", err)
		}
	})

	t.Run("holds are shared and the rest is not", func(t *testing.T) {
		term, err := openQueue(t, etcd, "leader").session.Campaign()
		must(t, err)
		must(t, termStore{term}.Apply(store.Put("other", "k", new(1)), store.Put(topology.HoldBucket, "k", new(2))))
		for bucket, wantShared := range map[string]bool{"other": false, topology.HoldBucket: true} {
			shared, err := term.Shared.List(bucket)
			must(t, err)
			listed, err := termStore{term}.List(bucket)
			must(t, err)
			if len(listed) != 1 || (len(shared) == 1) != wantShared {
				t.Errorf("%s: the store lists %q, and %q is shared", bucket, listed, shared)
			}
		}
	})
}
