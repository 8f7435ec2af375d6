package replica

import (
	"context"
	"fmt"
	"net"
	"slices"
	"sync"

	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
)

// links holds a client's newest connection to each node of etcd.
type links struct{ conns sync.Map }

// connect gives up with ctx, which a client that must log in would not.
func (l *links) connect(ctx context.Context, config clientv3.Config) (*clientv3.Client, error) {
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	config.Context = life // it outlives ctx, for the lease to be revoked
	config.DialOptions = append(slices.Clip(config.DialOptions), grpc.WithContextDialer(l.dial))
	stop := context.AfterFunc(ctx, end)
	client, err := clientv3.New(config)
	if stop(); err != nil {
		end()
		return nil, fmt.Errorf("etcd: %w", err)
	}
	return client, nil
}

func (l *links) dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		l.conns.Store(address, conn)
	}
	return conn, err
}

// cut closes them all. The client takes turns among the nodes, and its pings would need over
// ten seconds to find a silent one; but it uses a new connection only once that has answered.
func (l *links) cut() {
	for _, conn := range l.conns.Range {
		conn.(net.Conn).Close()
	}
}
