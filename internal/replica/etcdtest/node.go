package etcdtest

import (
	"context"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/test/bufconn"
)

// Node is one way to reach an Etcd. Stopping it cuts off its own clients alone.
// Only the test's goroutine may start and stop it.
type Node struct {
	etcd     *Etcd
	server   *grpc.Server
	listener atomic.Pointer[bufconn.Listener]
	stopped  atomic.Bool
}

// NewNode returns a node that runs until the test ends.
func (e *Etcd) NewNode(t *testing.T) *Node {
	n := &Node{etcd: e}
	n.Start()
	t.Cleanup(n.Stop)
	return n
}

// Start has a stopped node serve again.
func (n *Node) Start() {
	server, listener := grpc.NewServer(grpc.WaitForHandlers(true)), bufconn.Listen(32<<10)
	api := service{Etcd: n.etcd}
	pb.RegisterKVServer(server, api)
	pb.RegisterLeaseServer(server, api)
	n.server = server
	n.stopped.Store(false)
	n.listener.Store(listener)
	go func() { _ = server.Serve(listener) }() // it returns only once stopped
}

// Stop closes the node's connections, and refuses new ones.
func (n *Node) Stop() {
	n.stopped.Store(true)
	n.server.Stop()
}

// NewClient returns a client of this node, whatever endpoint the settings name. It opens no socket.
func (n *Node) NewClient(config clientv3.Config) (*clientv3.Client, error) {
	dial := func(ctx context.Context, _ string) (net.Conn, error) { return n.listener.Load().DialContext(ctx) }
	config.DialOptions = append(slices.Clip(config.DialOptions), grpc.WithContextDialer(dial))
	config.Logger = zap.NewNop()
	client, err := clientv3.New(config)
	if err != nil {
		return nil, err
	}
	client.Watcher = watcher{client.Watcher, n}
	return client, nil
}

// watcher takes the place of the client's own, which waits on a global channel and so would stop fake time.
type watcher struct {
	clientv3.Watcher
	node *Node
}

// Watch must be given its first revision. Like a real one, it resumes after an outage.
func (w watcher) Watch(ctx context.Context, key string, options ...clientv3.OpOption) clientv3.WatchChan {
	op, batches := clientv3.OpGet(key, options...), make(chan clientv3.WatchResponse)
	go func() {
		defer close(batches)
		for next := op.Rev(); ctx.Err() == nil; {
			events, changed := w.node.etcd.events(op.KeyBytes(), op.RangeBytes(), next)
			var reconnect <-chan time.Time
			var deliver chan<- clientv3.WatchResponse
			if w.node.stopped.Load() {
				reconnect = time.After(time.Second)
			} else if len(events) > 0 {
				deliver = batches
			}
			select {
			case deliver <- clientv3.WatchResponse{Events: events}:
				next = events[len(events)-1].Kv.ModRevision + 1
			case <-changed:
			case <-reconnect:
			case <-ctx.Done():
			}
		}
	}()
	return batches
}
