// Package wiretest serves members in memory, so that tests can reach them on fake time.
// A goroutine that waits on a socket would keep the clock of testing/synctest from advancing.
package wiretest

import (
	"context"
	"net"
	"net/http"
	"sync"
	"syscall"
	"testing"
)

// Network is a wire.Dialer that reaches only the handlers given to Serve. The zero value has none.
// It is safe for concurrent use.
type Network struct {
	// listeners maps an address to its *listener.
	listeners sync.Map
}

// Serve answers HTTP/1.1 at an address until the test ends.
func (n *Network) Serve(t *testing.T, address string, handler http.Handler) {
	l := &listener{conns: make(chan net.Conn), closed: make(chan struct{})}
	n.listeners.Store(address, l)
	server := &http.Server{Handler: handler}
	go func() { _ = server.Serve(l) }() // it returns only once closed
	t.Cleanup(func() { server.Close() })
}

// DialContext connects to the handler at an address. Where there is none, the connection is refused.
func (n *Network) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	refused := &net.OpError{Op: "dial", Net: network, Err: syscall.ECONNREFUSED}
	found, served := n.listeners.Load(address)
	if !served {
		return nil, refused
	}
	l := found.(*listener)
	client, server := net.Pipe()
	select {
	case l.conns <- server:
		return client, nil
	case <-l.closed:
		return nil, refused
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

type listener struct {
	conns  chan net.Conn
	closed chan struct{}
}

func (l *listener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed:
		return nil, net.ErrClosed
	}
}

// Close may be called only once, which http.Server ensures.
func (l *listener) Close() error {
	close(l.closed)
	return nil
}

func (l *listener) Addr() net.Addr { return &net.TCPAddr{} }
