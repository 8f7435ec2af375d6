package lab

import (
	"context"
	"net/http"
	"strings"
	"sync"
	"time"
)

const (
	// FaultHeader on a request makes a member mishandle that one request, as real
	// servers sometimes do. Its value is one of the Fault constants.
	FaultHeader = "X-Fault"
	// FaultReset resets the connection, as Varnish does on a 33 KB cookie.
	FaultReset = "reset"
	// FaultGarbage answers with bytes that are not HTTP.
	FaultGarbage = "garbage"
	// FaultLargeHeader answers with a header of 83,000 bytes.
	FaultLargeHeader = "large-header"
	// FaultCloseWebSocket accepts a WebSocket, and then closes it normally.
	FaultCloseWebSocket = "close-websocket"

	// awkwardRepeats is more failures in a row than a pool's exclusion allows by default.
	awkwardRepeats = 4
	awkwardPause   = 20 * time.Millisecond
)

// mishandle carries out a request's FaultHeader, and reports whether it had one.
func mishandle(w http.ResponseWriter, r *http.Request) bool {
	fault := r.Header.Get(FaultHeader)
	if fault == "" {
		return false
	}
	if fault == FaultLargeHeader {
		w.Header().Set("X-Tags", strings.Repeat("t", 83_000))
		return true
	}
	conn, _, err := http.NewResponseController(w).Hijack()
	if err != nil {
		panic(http.ErrAbortHandler) // HTTP/2 has no connection to hijack, so reset the stream
	}
	defer conn.Close()
	// A failed write is one more way to mishandle the request.
	switch fault {
	case FaultGarbage:
		_, _ = conn.Write([]byte("this is not HTTP\r\n\r\n"))
	case FaultCloseWebSocket:
		const accept = "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n"
		const closeFrame = "\x88\x00"
		_, _ = conn.Write([]byte(accept + closeFrame))
	}
	return true
}

// awkwardRequests returns requests that a public site gets, and that must harm no other.
func awkwardRequests(host string) []Request {
	get := func(uri string, header ...string) Request {
		return Request{Host: host, URI: uri, Header: header}
	}
	return []Request{
		get("/awkward/cookie", FaultHeader+": "+FaultReset, "Cookie: a="+strings.Repeat("c", 33_000)),
		get("/awkward/garbage", FaultHeader+": "+FaultGarbage),
		get("/awkward/tags", FaultHeader+": "+FaultLargeHeader),
		get("/awkward/socket", FaultHeader+": "+FaultCloseWebSocket, "Connection: Upgrade", "Upgrade: websocket"),
		get("/awkward/grpc", FaultHeader+": "+FaultReset, "Content-Type: application/grpc"),
		get("/awkward/offer", "Connection: Upgrade", "Upgrade: TLS/1.2"),
		get("/awkward/../%2e%2e//%ff"),
		{Method: "BAN", Host: strings.ToUpper(host), URI: "/"},
	}
}

// SendAwkwardRequests sends awkward requests for a host to the proxy at addr, each several
// times in a row, until stop is called.
// stop returns how many were sent. Their answers are ignored.
func (l *Lab) SendAwkwardRequests(ctx context.Context, addr, host string) (stop func() int) {
	ctx, cancel := context.WithTimeout(ctx, loadLimit)
	var running sync.WaitGroup
	sent := 0
	running.Go(func() {
		requests := awkwardRequests(host)
		pace := time.NewTicker(awkwardPause)
		defer pace.Stop()
		for i := 0; ctx.Err() == nil; i++ {
			for range awkwardRepeats {
				_, _ = Send(ctx, addr, requests[i%len(requests)])
				sent++
			}
			<-pace.C
		}
	})
	stop = func() int {
		cancel()
		running.Wait()
		return sent
	}
	l.onClose(func() { stop() })
	return stop
}
