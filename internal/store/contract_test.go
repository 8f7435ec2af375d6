package store_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	clientv3 "go.etcd.io/etcd/client/v3"

	"ringkeeper/internal/store"
	"ringkeeper/test/lab"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func put(bucket, key, value string) store.Change {
	return store.Change{Bucket: bucket, Key: key, Value: []byte(value)}
}

// contract is what every store must do. reopen restarts it, and returns it anew.
func contract(t *testing.T, kv store.KV, reopen func() store.KV) {
	const binaryKey = "a/b/../\x00é\xff"
	large := strings.Repeat("x", 600<<10)
	many := map[string]string{}
	var manyChanges []store.Change
	for i := range 1000 {
		many[fmt.Sprint(i)] = "v"
		manyChanges = append(manyChanges, put("many", fmt.Sprint(i), "v"))
	}
	cases := []struct {
		bucket  string
		changes []store.Change
		want    map[string]string
	}{
		{"unused", nil, map[string]string{}},
		{"a", []store.Change{put("a", "k", "1"), put("ab", "k", "2")}, map[string]string{"k": "1"}},
		{"order", []store.Change{
			put("order", "twice", "1"), put("order", "gone", "1"), put("order", "twice", "2"),
			{Bucket: "order", Key: "gone"}, {Bucket: "order", Key: "never"},
		}, map[string]string{"twice": "2"}},
		{
			"text",
			[]store.Change{put("text", binaryKey, "\x00\xff"), put("text", "empty", "")},
			map[string]string{binaryKey: "\x00\xff", "empty": ""},
		},
		{"many", manyChanges, many},
		{
			"large",
			[]store.Change{put("large", "1", large), put("large", "2", large), put("large", "3", large)},
			map[string]string{"1": large, "2": large, "3": large},
		},
	}
	verify := func(when string) {
		for _, c := range cases {
			rows, err := kv.List(c.bucket)
			must(t, err)
			got := map[string]string{}
			for key, value := range rows {
				got[key] = string(value)
				if value == nil {
					t.Errorf("%s, %s/%s reads as a deletion", when, c.bucket, key)
				}
			}
			if diff := cmp.Diff(c.want, got); diff != "" {
				t.Errorf("%s, %s: %.500s", when, c.bucket, diff)
			}
		}
	}
	for _, c := range cases {
		must(t, kv.Apply(c.changes...))
	}
	verify("at once")
	kv = reopen()
	verify("after a restart")
}

func TestTheEmbeddedStoreKeepsTheContract(t *testing.T) {
	dir := t.TempDir()
	db, err := store.Open(dir)
	must(t, err)
	defer func() { db.Close() }()
	contract(t, db, func() store.KV {
		must(t, db.Close())
		db, err = store.Open(dir)
		must(t, err)
		return db
	})
}

func TestEtcdKeepsTheContractAndItsFence(t *testing.T) {
	if testing.Short() {
		t.Skip("it needs etcd")
	}
	l, err := lab.New()
	must(t, err)
	defer l.Close()
	etcd, err := l.Etcd(t.Context(), 1, nil)
	must(t, err)
	kv := store.Etcd{Client: etcd.Client, Prefix: "/one", Context: t.Context()}
	neighbour := kv
	neighbour.Prefix = "/one2"
	must(t, neighbour.Apply(put("a", "theirs", "1")))
	contract(t, kv, func() store.KV {
		etcd.Nodes[0].Kill()
		must(t, etcd.Start(0))
		_, err := etcd.Revision(t.Context())
		must(t, err)
		return kv
	})

	kv.Guard = []clientv3.Cmp{clientv3.Compare(clientv3.Value(kv.Key("a", "k")), "=", "another")}
	err = kv.Apply(put("unused", "k", "1"))
	if rows, _ := kv.List("unused"); !errors.Is(err, store.ErrFenced) || len(rows) > 0 {
		t.Errorf("a fenced write gave %v, and left %q", err, rows)
	}
}
