package replica

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
)

// links holds a client's newest connection to each node of etcd.
type links struct {
	conns sync.Map
	// failure is that of the last call, as gRPC gave it.
	failure atomic.Pointer[error]
}

// connect gives up with ctx, which a client that must log in would not.
func (l *links) connect(ctx context.Context, config clientv3.Config) (*clientv3.Client, error) {
	life, end := context.WithCancel(context.WithoutCancel(ctx))
	config.Context = life // it outlives ctx, for the lease to be revoked
	config.DialOptions = append(slices.Clip(config.DialOptions), grpc.WithContextDialer(l.dial), grpc.WithChainUnaryInterceptor(l.note))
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

func (l *links) note(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, call grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := call(ctx, method, request, reply, conn, options...)
	l.failure.Store(&err)
	return err
}

// explain adds the cause that the client leaves out of an error, and what to do.
func (l *links) explain(err error, urls []string, prefix string) error {
	switch last := l.failure.Load(); {
	case errors.Is(err, rpctypes.ErrUserEmpty), errors.Is(err, rpctypes.ErrAuthFailed):
		return fmt.Errorf("%w; check --etcd-user and --etcd-password-file", err)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%w; let the user read and write under %s/", err, prefix)
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	case last != nil && *last != nil:
		err = fmt.Errorf("%w (%s)", err, status.Convert(*last).Message())
	}
	return fmt.Errorf("%w; check that %s has a quorum, and the scheme and certificates", err, strings.Join(urls, ","))
}

// cut closes them all. The client takes turns among the nodes, and its pings would need over
// ten seconds to find a silent one; but it uses a new connection only once that has answered.
func (l *links) cut() {
	for _, conn := range l.conns.Range {
		conn.(net.Conn).Close()
	}
}
