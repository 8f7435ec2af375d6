package lab

import (
	"net"
	"sync"
)

// Link is the state of a Relay.
type Link int

// The states.
const (
	// Open passes everything.
	Open Link = iota
	// Cut closes every connection, new ones too.
	Cut
	// Silent holds everything back, and closes nothing.
	Silent
)

// Relay passes TCP connections on to an address, and can fail as a network does.
type Relay struct {
	Addr string

	mu      sync.Mutex // guards the rest
	changed *sync.Cond
	link    Link
	conns   map[net.Conn]bool
}

// Relay starts a relay to an address.
func (l *Lab) Relay(to string) (*Relay, error) { return l.RelayAt(l.Addr(), to) }

// RelayAt starts a relay on a given address.
func (l *Lab) RelayAt(addr, to string) (*Relay, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	r := &Relay{Addr: addr, conns: map[net.Conn]bool{}}
	r.changed = sync.NewCond(&r.mu)
	l.onClose(func() { listener.Close(); r.Set(Cut) })
	go func() {
		for near, err := listener.Accept(); err == nil; near, err = listener.Accept() {
			if far, err := net.Dial("tcp", to); err != nil {
				near.Close()
			} else {
				go r.pump(near, far)
				go r.pump(far, near)
			}
		}
	}()
	return r, nil
}

// Set changes the state of the link.
func (r *Relay) Set(link Link) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.link = link; link == Cut {
		for conn := range r.conns {
			conn.Close()
		}
	}
	r.changed.Broadcast()
}

func (r *Relay) pump(from, to net.Conn) {
	buffer := make([]byte, 32<<10)
	for err := error(nil); r.await(from) && err == nil; {
		var n int
		if n, err = from.Read(buffer); r.await(from) && err == nil {
			_, err = to.Write(buffer[:n])
		}
	}
	from.Close()
	to.Close()
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.conns, from)
}

// await reports whether the link is open, once it is not silent.
func (r *Relay) await(conn net.Conn) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.conns[conn] = true; r.link == Silent; {
		r.changed.Wait()
	}
	return r.link == Open
}
