package forward

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/replica/session/sessiontest"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

var keyPurge = purge.Request{Pool: "main", Tag: "k"}

// leadBusyPool makes a replica a candidate whose pool has one member, main/m, which never pays its debts.
func leadBusyPool(t *testing.T, q *Queue) {
	t.Helper()
	member := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
	}))
	t.Cleanup(member.Close)
	cfg, _, err := config.Parse("pools.yaml", fmt.Appendf(nil, `version: 1
listeners: {edge: 127.0.0.1:8080}
pools: {main: {members: [{name: m, address: %q}], purge: {key: "/{key}"}}}
sites: {all: {hosts: "*", pool: main}}`, member.Listener.Addr()))
	must(t, err)
	top := topology.Build(cfg, topology.Assume(), nil, time.Now())
	options := purge.Options{
		Served:   func() (*topology.Topology, *placement.Locator) { return top, nil },
		Unacked:  func(purge.Fence) string { return "a proxy" },
		Sent:     func(string, bool) {},
		Finished: func(purge.Status) {},
		Log:      slog.New(slog.DiscardHandler),
	}
	q.session.Go(func() error { return q.Lead(options) })
}

func fillInbox(q *Queue, prefix string) {
	for i := range maxInbox {
		q.Update([]session.Row{{Change: store.Put(InboxBucket, fmt.Sprint(prefix, i), &request{})}})
	}
}

func awaitInbox(t *testing.T, q *Queue, want int) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Second)
	defer cancel()
	if err := q.session.Until(ctx, func() bool { return len(q.requestsAfter(0)) == want }); err != nil {
		t.Fatalf("the inbox has %d requests, want %d", len(q.requestsAfter(0)), want)
	}
}

func TestInbox(t *testing.T) {
	etcd := sessiontest.Etcd(t)

	t.Run("a caller that stops waiting frees its slot", func(t *testing.T) {
		q := openQueue(t, etcd, "caller")
		ctx, leave := context.WithTimeout(t.Context(), time.Hour)
		defer leave()
		result := make(chan error, 1)
		go func() {
			_, err := q.Await(ctx, "id")
			result <- err
		}()
		awaitInbox(t, q, 1)
		leave()
		must(t, <-result)
		awaitInbox(t, q, 0)
	})

	t.Run("a full inbox does not refuse a purge that it has accepted", func(t *testing.T) {
		q := openQueue(t, etcd, "caller")
		fillInbox(q, "")
		fillInbox(q, waitPrefix)
		status, err := q.Await(t.Context(), "id")
		if err != nil || status.ID != "id" {
			t.Errorf("got %+v, %v", status, err)
		}
	})

	t.Run("waiting callers leave room for purges", func(t *testing.T) {
		q := openQueue(t, etcd, "caller")
		fillInbox(q, waitPrefix)
		must(t, q.expectReply("id"))
	})

	t.Run("a queued reset spares the purges after it, and only those", func(t *testing.T) {
		q := openQueue(t, etcd, "leader")
		enqueue := func(id string, req request) {
			req.From, req.ID = "gone", id
			must(t, q.session.Apply(store.PutCompressed(InboxBucket, id, req)))
		}
		// A long list takes the leader longer to decode and to go through than a purge does.
		emptied := append(make([]topology.Ref, 5000), topology.Ref{Pool: "main", Member: "m"})
		for i := range 10 {
			enqueue(fmt.Sprint("before", i), request{Purge: fmt.Sprint("before", i), Order: &keyPurge})
			enqueue(fmt.Sprint("reset", i), request{Forgive: emptied})
		}
		enqueue("after", request{Purge: "after", Order: &keyPurge})
		awaitInbox(t, q, 21)
		leadBusyPool(t, q)
		awaitInbox(t, q, 0)
		service := q.service.Load()
		listed, err := service.List(t.Context())
		must(t, err)
		var owed []string
		for _, status := range listed {
			owed = append(owed, status.ID)
		}
		if !slices.Equal(owed, []string{"after"}) {
			t.Errorf("%q are owed, want only the last purge", owed)
		}
	})

	t.Run("another replica lists and cancels", func(t *testing.T) {
		leadBusyPool(t, openQueue(t, etcd, "leader"))
		q := openQueue(t, etcd, "caller")
		id, err := q.Submit(t.Context(), keyPurge, netip.Addr{})
		must(t, err)
		must(t, q.session.ApplyAndSync()) // the inbox also looks empty before the request shows in it
		awaitInbox(t, q, 0)
		listed, err := q.List(t.Context())
		must(t, err)
		if len(listed) != 1 || listed[0].ID != id {
			t.Errorf("listed %+v, want %s", listed, id)
		}
		status, err := q.Cancel(t.Context(), id)
		must(t, err)
		listed, err = q.List(t.Context())
		must(t, err)
		if !status.Cancelled || listed == nil || len(listed) != 0 {
			t.Errorf("got %+v, and then the list %#v", status, listed)
		}
		_, err = q.Cancel(t.Context(), "no such purge")
		wantRefusal(t, err, purge.Unknown)
	})
}

func TestALongListIsCutToFitEtcd(t *testing.T) {
	var purges []purge.Status
	for i := range 100 {
		members := []purge.MemberStatus{{State: purge.Done}, {State: purge.Pending, Error: strings.Repeat("x", 20<<10)}}
		purges = append(purges, purge.Status{ID: fmt.Sprint(i), Members: members})
	}
	got := fitList(purges)
	if len(got) != 50 || got[49].ID != "99" || len(got[0].Members) != 1 {
		t.Errorf("got %d purges, want the oldest 50 with their pending members", len(got))
	}
}

func TestAReplyIsCutToFitEtcd(t *testing.T) {
	members := slices.Repeat([]purge.MemberStatus{{State: purge.Owed, Error: strings.Repeat("x", 200)}}, 10_000)
	got := fitReply(reply{Status: purge.Status{ID: "id", Done: true, Members: members}})
	if size := len(store.Put(ReplyBucket, replyKey{}, &got).Value); size > store.MaxEtcdValue || !got.Status.Done {
		t.Errorf("got %d bytes, and done is %v", size, got.Status.Done)
	}
}
