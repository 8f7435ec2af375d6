package session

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

// NewClient makes a client of etcd. It is nil, which means clientv3.New, outside tests.
type NewClient func(clientv3.Config) (*clientv3.Client, error)

// dialer connects one client to etcd, and keeps what the client does not expose: its connections
// and the cause of its last failure. All fields are safe for concurrent use.
type dialer struct {
	// conns maps the address of each etcd node to the newest net.Conn to it.
	conns sync.Map
	// lastErr is the result of the last call, as gRPC gave it.
	lastErr atomic.Pointer[error]
	// full holds a value once etcd has refused a call for lack of space.
	full chan struct{}
}

func newDialer() *dialer { return &dialer{full: make(chan struct{}, 1)} }

// connect returns a new client. It gives up when ctx ends, which clientv3.New does not while it logs in.
func (d *dialer) connect(ctx context.Context, config clientv3.Config, newClient NewClient) (*clientv3.Client, error) {
	if newClient == nil {
		newClient = clientv3.New
	}
	// The client outlives ctx, so that the lease can still be revoked.
	clientCtx, abort := context.WithCancel(context.WithoutCancel(ctx))
	config.Context = clientCtx
	config.DialOptions = append(slices.Clip(config.DialOptions),
		grpc.WithContextDialer(d.dial), grpc.WithChainUnaryInterceptor(d.recordResult))

	detach := context.AfterFunc(ctx, abort)
	client, err := newClient(config)
	detach()
	if err != nil {
		abort()
		return nil, fmt.Errorf("etcd: %w", err)
	}
	return client, nil
}

func (d *dialer) dial(ctx context.Context, address string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err == nil {
		d.conns.Store(address, conn)
	}
	return conn, err
}

func (d *dialer) recordResult(
	ctx context.Context, method string, request, reply any,
	conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption,
) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	d.lastErr.Store(&err)
	if errors.Is(rpctypes.Error(err), ErrFull) {
		select {
		case d.full <- struct{}{}:
		default:
		}
	}
	return err
}

// explain adds to an error the cause that the client leaves out, and what to do about it.
func (d *dialer) explain(err error, urls []string, prefix string) error {
	switch {
	case errors.Is(err, rpctypes.ErrUserEmpty), errors.Is(err, rpctypes.ErrAuthFailed):
		return fmt.Errorf("%w; check --etcd-user and --etcd-password-file", err)
	case errors.Is(err, rpctypes.ErrPermissionDenied):
		return fmt.Errorf("%w; let the user read and write under %s/", err, prefix)
	case errors.Is(err, ErrFull):
		return fmt.Errorf("etcd is out of space (%w); compact and defragment it, and then run `etcdctl alarm disarm`", err)
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	}
	if last := d.lastErr.Load(); last != nil && *last != nil {
		err = fmt.Errorf("%w (%s)", err, status.Convert(*last).Message())
	}
	return fmt.Errorf("%w; check that %s has a quorum, and the scheme and certificates", err, strings.Join(urls, ","))
}

// closeConnections steers the client away from a silent node. The client spreads its calls over
// all nodes, and its pings need over ten seconds to find a silent one. But it uses a new
// connection only once the node has answered on it.
func (d *dialer) closeConnections() {
	for _, conn := range d.conns.Range {
		conn.(net.Conn).Close()
	}
}
