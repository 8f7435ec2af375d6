package e2e

import (
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"ringkeeper/test/lab"
)

func cleartextHTTP2() *http.Transport {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	return transport
}

func TestListenerRetriesBodiesLargerThanItsBuffers(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	var tries atomic.Int64
	for _, member := range m {
		member.Handle(func(w http.ResponseWriter, r *http.Request) {
			body, _ := io.ReadAll(r.Body) // a short one shows in the answer
			if tries.Add(1)%2 == 1 {
				panic(http.ErrAbortHandler)
			}
			_, _ = w.Write(body)
		})
	}
	s.serve(pool("main", m, noExclusion))
	request := lab.Request{Method: http.MethodGet, Host: www, URI: "/", Body: strings.Repeat("x", 1000<<10)}
	for _, transport := range []*http.Transport{{}, cleartextHTTP2()} {
		tries.Store(0)
		response := s.fetch(transport, "http", request)
		equal(s, "status over "+response.Proto, response.StatusCode, http.StatusOK)
		equal(s, "length over "+response.Proto, len(s.body(response)), len(request.Body))
		equal(s, "tries over "+response.Proto, tries.Load(), 2)
		response.Body.Close()
	}
}

func TestUnreadDownloadsDoNotHoldUpOthersFromAnHTTP2Member(t *testing.T) {
	const unread, size = 40, 4 << 20
	s := newScenario(t)
	m := s.member("m")
	body := make([]byte, size)
	m.Handle(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(body) })
	s.serve(pool("main", m, "protocol: http2"))
	transport := cleartextHTTP2()
	transport.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 64 << 10}
	for range unread {
		response := s.fetch(transport, "http", get("/"))
		defer response.Body.Close()
	}
	response := s.fetch(transport, "http", get("/"))
	defer response.Body.Close()
	equal(s, "length", len(s.body(response)), size)
	received := s.stats(`^cluster\.main\.upstream_cx_rx_bytes_total$`).Sum()
	equal(s, "under 1 MiB was read ahead for each", received-size < unread<<20, true)
}
