package lab

import (
	"context"
	"errors"
	"net"
	"syscall"
)

// BlackHole leaves every attempt to connect to addr unanswered until the lab closes, as a machine
// that has gone does. Linux does that for a listener whose queue is full.
func (l *Lab) BlackHole(ctx context.Context, addr string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", addr)
	if err != nil {
		return err
	}
	l.onClose(func() { listener.Close() })
	socket, err := listener.(*net.TCPListener).SyscallConn()
	if err != nil {
		return err
	}
	var listenErr error
	err = socket.Control(func(fd uintptr) { listenErr = syscall.Listen(int(fd), 0) }) // room for one connection
	if err := errors.Join(err, listenErr); err != nil {
		return err
	}
	_ = dial(addr) // it fails only if another has taken that room
	return nil
}
