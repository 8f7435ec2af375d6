// Package lab runs Ringkeeper on loopback as an operator would: the xds binary,
// real Envoys, stand-in members and clients. The end-to-end tests, the demo and
// the benchmarks are built on it.
//
// It knows the product only by its flags and its JSON, and imports none of it.
package lab

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

const (
	// Timeout bounds each wait and each request, whatever its context allows.
	Timeout = 30 * time.Second

	// The ports lie below the ephemeral range, so no outgoing connection takes one.
	claimPort = 21700
	firstPort = 21701
)

// Lab owns a directory, a /24 of loopback addresses and all that is started in it.
// Its methods may be called from several goroutines.
type Lab struct {
	// Dir is a temporary directory, removed by Close.
	Dir string

	subnet [4]byte

	mu        sync.Mutex // guards the rest
	issued    int        // how many addresses Addr has returned
	processes []*Process
	closers   []func()
}

// New claims a subnet that no other lab on the machine has, by listening on its
// first address.
func New() (*Lab, error) {
	var err error
	for range 100 {
		subnet := [4]byte{127, byte(64 + rand.IntN(128)), byte(rand.IntN(256)), 1}
		var claim net.Listener
		claim, err = net.Listen("tcp", netip.AddrPortFrom(netip.AddrFrom4(subnet), claimPort).String())
		if err != nil {
			continue
		}
		dir, err := os.MkdirTemp("", "ringkeeper-")
		if err != nil {
			claim.Close()
			return nil, err
		}
		l := &Lab{Dir: dir, subnet: subnet}
		l.onClose(func() {
			claim.Close()
			os.RemoveAll(dir)
		})
		return l, nil
	}
	return nil, fmt.Errorf("%w; the lab needs all of 127.0.0.0/8 on loopback, as Linux has it", err)
}

// Addr returns an ip:port that nothing else uses. The first 253 differ in their IP.
func (l *Lab) Addr() string {
	const hosts = 253
	l.mu.Lock()
	defer l.mu.Unlock()
	ip := l.subnet
	ip[3] = byte(2 + l.issued%hosts)
	port := uint16(firstPort + l.issued/hosts)
	l.issued++
	return netip.AddrPortFrom(netip.AddrFrom4(ip), port).String()
}

// Processes returns every process that the lab has started, oldest first.
func (l *Lab) Processes() []*Process {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.processes)
}

// Close ends all that the lab started, newest first, and removes its directory.
func (l *Lab) Close() {
	l.mu.Lock()
	closers := l.closers
	l.closers = nil
	l.mu.Unlock()
	for _, end := range slices.Backward(closers) {
		end()
	}
}

func (l *Lab) onClose(end func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closers = append(l.closers, end)
}

// WriteFile saves a file in Dir by rename, and returns its path.
func (l *Lab) WriteFile(name, text string) (string, error) {
	path := filepath.Join(l.Dir, name)
	return path, Save(path, text)
}

// Save replaces a file by rename, so that no reader sees a part of it.
func Save(path, text string) error {
	if err := os.WriteFile(path+".new", []byte(text), 0o644); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}

// Until polls check until it returns nil. When ctx or Timeout ends first, it
// returns check's last error, which should say what is still wrong.
func Until(ctx context.Context, check func() error) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	for pause := 2 * time.Millisecond; ; pause = min(pause*3/2, 50*time.Millisecond) {
		err := check()
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gave up waiting (%w): %w", context.Cause(ctx), err)
		case <-time.After(pause):
		}
	}
}

// Accepting waits until something accepts connections at addr.
func Accepting(ctx context.Context, addr string) error {
	return Until(ctx, func() error { return dial(addr) })
}

func dial(addr string) error {
	conn, err := net.DialTimeout("tcp", addr, time.Second)
	if err != nil {
		return err
	}
	return conn.Close()
}
