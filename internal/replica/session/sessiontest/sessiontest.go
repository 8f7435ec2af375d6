// Package sessiontest opens sessions on a real etcd, for tests.
package sessiontest

import (
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"ringkeeper/internal/replica/session"
	"ringkeeper/test/lab"
)

// Etcd starts one etcd node for the length of a test. Under -short it skips the test.
func Etcd(t *testing.T) *lab.Etcd {
	t.Helper()
	if testing.Short() {
		t.Skip("it needs etcd")
	}
	l, err := lab.New()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	etcd, err := l.Etcd(t.Context(), 1, nil)
	if err != nil {
		t.Fatal(err)
	}
	return etcd
}

// Prefix returns a prefix that no other test uses.
func Prefix(t *testing.T) string { return "/" + t.Name() }

// Config returns the settings of a replica under the test's prefix.
func Config(t *testing.T, etcd *lab.Etcd, name string, leased ...string) session.Config {
	client := clientv3.Config{
		Endpoints:   etcd.Addrs,
		Logger:      zap.NewNop(),
		DialOptions: []grpc.DialOption{grpc.WithNoProxy()},
	}
	return session.Config{Etcd: client, Prefix: Prefix(t), Name: name, Identity: "identity of " + name, Leased: leased}
}

// Open opens a session that is closed when the test ends.
func Open(t *testing.T, etcd *lab.Etcd, name string, leased ...string) *session.Session {
	t.Helper()
	s, err := session.Open(t.Context(), Config(t, etcd, name, leased...))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}
