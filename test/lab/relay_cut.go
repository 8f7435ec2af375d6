package lab

import (
	"bytes"
	"io"
	"net"
	"sync"
)

// CutAt relays connections from addr to another address until a client sends the marker.
// It then drops that write, closes the connection, stops listening and closes the returned channel.
func (l *Lab) CutAt(addr, to, marker string) (<-chan struct{}, error) {
	listener, err := net.Listen("tcp", addr)
	if err != nil {
		return nil, err
	}
	cut := make(chan struct{})
	stop := sync.OnceFunc(func() {
		listener.Close()
		close(cut)
	})
	l.onClose(stop)
	relay := func(client net.Conn) {
		defer client.Close()
		server, err := net.Dial("tcp", to)
		if err != nil {
			return
		}
		defer server.Close()
		go func() { _, _ = io.Copy(client, server) }() // ends when either is closed
		if copyUntil(server, client, []byte(marker)) {
			stop()
		}
	}
	go acceptAll(listener, relay)
	return cut, nil
}

// copyUntil copies until it reads the marker, and reports true, or until either side fails.
func copyUntil(to io.Writer, from io.Reader, marker []byte) bool {
	var seen []byte
	buffer := make([]byte, 32<<10)
	for {
		n, err := from.Read(buffer)
		if err != nil {
			return false
		}
		tail := seen[max(0, len(seen)-len(marker)):] // the marker may span two reads
		seen = append(tail, buffer[:n]...)
		if bytes.Contains(seen, marker) {
			return true
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return false
		}
	}
}
