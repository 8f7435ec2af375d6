package session_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/replica/session/sessiontest"
	"ringkeeper/internal/store"
	"ringkeeper/test/lab"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func ignore(context.Context, []session.Row) error { return nil }

func join(t *testing.T, etcd *lab.Etcd, name string) *session.Session {
	t.Helper()
	s := sessiontest.Open(t, etcd, name, "leased")
	must(t, s.Follow(ignore, ignore))
	return s
}

func TestSessions(t *testing.T) {
	etcd := sessiontest.Etcd(t)
	for name, test := range map[string]func(*testing.T, *lab.Etcd){
		"layout":       theStoredLayoutIsThatOfFormat2,
		"follow":       followDeliversStateThenChanges,
		"hand over":    aLeaderThatHandsOverIsFenced,
		"restart":      aRestartTakesItsNameBack,
		"newer format": aNewerFormatIsFatal,
	} {
		t.Run(name, func(t *testing.T) { test(t, etcd) })
	}
}

func theStoredLayoutIsThatOfFormat2(t *testing.T, etcd *lab.Etcd) {
	s := join(t, etcd, "a")
	term, err := s.Campaign()
	must(t, err)
	must(t, term.Ledger.Apply(store.Put("b", "k", new(1))))

	prefix := sessiontest.Prefix(t) + "/"
	stored, err := etcd.Client.Get(t.Context(), prefix, clientv3.WithPrefix())
	must(t, err)
	type row struct {
		Value  string
		Leased bool
	}
	got := map[string]row{}
	for _, kv := range stored.Kvs {
		got[strings.TrimPrefix(string(kv.Key), prefix)] = row{string(kv.Value), kv.Lease != 0}
	}
	want := map[string]row{
		`meta/format`:           {"2", false},
		`meta/installation`:     {s.Installation(), false},
		`ledger/b/"k"`:          {"1", false},
		`shared/replicas/"a"`:   {`"identity of a"`, true},
		`shared/candidates/"a"`: {"true", true},
		`shared/marks/"a"`:      {"true", true},
	}
	if diff := cmp.Diff(want, got); diff != "" {
		t.Error(diff)
	}
}

func followDeliversStateThenChanges(t *testing.T, etcd *lab.Etcd) {
	kept := store.Put("kept", "k", new(1))
	leased := store.Put("leased", "k", new(2))
	a := join(t, etcd, "a")
	must(t, a.Apply(kept, leased))

	delivered := make(chan store.Change, 10)
	collect := func(_ context.Context, rows []session.Row) error {
		for _, r := range rows {
			delivered <- r.Change
		}
		return nil
	}
	b := sessiontest.Open(t, etcd, "b")
	must(t, b.Follow(collect, collect))
	if diff := cmp.Diff([]string{"a", "b"}, b.Live()); diff != "" {
		t.Error(diff)
	}
	a.Close()
	must(t, b.Until(t.Context(), func() bool { return len(b.Live()) == 1 }))
	own := store.Put("kept", "own", new(3))
	must(t, b.ApplyAndSync(own))

	var got []store.Change
	for len(delivered) > 0 {
		got = append(got, <-delivered)
	}
	if diff := cmp.Diff([]store.Change{kept, leased, store.Put[int]("leased", "k", nil), own}, got); diff != "" {
		t.Error(diff)
	}
}

func aLeaderThatHandsOverIsFenced(t *testing.T, etcd *lab.Etcd) {
	a := join(t, etcd, "a")
	b := join(t, etcd, "b")
	first, err := a.Campaign()
	must(t, err)
	write := store.Put("b", "k", new(1))
	must(t, first.ApplyAndSync(write))

	// b is a candidate of another release, which writes the same row by itself.
	_, err = etcd.Client.Put(t.Context(), sessiontest.Prefix(t)+`/shared/candidates/"b"`, "true")
	must(t, err)
	elected := make(chan error, 1)
	go func() {
		_, err := a.Campaign()
		elected <- err
	}()
	must(t, a.Until(t.Context(), func() bool { return a.Leader() == "b" }))
	for _, kv := range []store.Etcd{first.Shared, first.Ledger} {
		if err := kv.Apply(write); !errors.Is(err, store.ErrFenced) {
			t.Errorf("the old leader's write to %s gave %v", kv.Prefix, err)
		}
	}
	if len(elected) > 0 {
		t.Fatal("a was elected while b led")
	}

	b.Enqueue(store.Put[bool]("candidates", "b", nil))
	must(t, <-elected)
}

func aRestartTakesItsNameBack(t *testing.T, etcd *lab.Etcd) {
	earlier := join(t, etcd, "a")
	join(t, etcd, "a")
	if err := earlier.Wait(); err == nil || !strings.Contains(err.Error(), "does not renew its lease") {
		t.Errorf("the earlier session ended with %v", err)
	}
}

func aNewerFormatIsFatal(t *testing.T, etcd *lab.Etcd) {
	_, err := etcd.Client.Put(t.Context(), sessiontest.Prefix(t)+"/meta/format", "99")
	must(t, err)
	_, err = session.Open(t.Context(), sessiontest.Config(t, etcd, "a"))
	if !errors.As(err, new(session.FatalError)) || !strings.Contains(err.Error(), "format 99") {
		t.Errorf("got %v", err)
	}
}
