package session

import (
	"context"
	"errors"
	"io"
	"net"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
)

// thirdNodeSilent is a client of three nodes that takes them in turn. Between two renewals, other
// calls always bring the turn back to the first node.
type thirdNodeSilent struct {
	clientv3.Lease
	mu   sync.Mutex
	last time.Time
	turn int
}

func (c *thirdNodeSilent) KeepAliveOnce(ctx context.Context, _ clientv3.LeaseID) (*clientv3.LeaseKeepAliveResponse, error) {
	if c.nextNode() == 3 {
		<-ctx.Done()
	}
	return nil, ctx.Err()
}

func (c *thirdNodeSilent) nextNode() int {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Now().After(c.last) {
		c.last = time.Now()
		c.turn = 0
	}
	c.turn++
	return c.turn
}

func TestASilentNodeIsFoundWhateverTheOtherCallsDo(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 2*LeaseTTL)
		defer cancel()
		s := &Session{ctx: ctx, dialer: newDialer(), client: &clientv3.Client{Lease: &thirdNodeSilent{}}}
		s.config.Etcd.Endpoints = []string{"1", "2", "3"}
		clientEnd, nodeEnd := net.Pipe()
		s.dialer.conns.Store("3", clientEnd)
		ended := make(chan error, 1)
		go func() { ended <- s.keepAlive() }()

		_ = nodeEnd.SetReadDeadline(time.Now().Add(renewInterval + renewTimeout))
		if _, err := nodeEnd.Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
			t.Errorf("the connection to the silent node is still open: %v", err)
		}
		if err := <-ended; ctx.Err() == nil {
			t.Errorf("the session ended although two nodes renew its lease: %v", err)
		}
	})
}
