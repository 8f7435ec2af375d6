package e2e

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"ringkeeper/test/lab"
)

// Envoy's default circuit breakers allow 1,024 requests and 3 retries at a time.
func TestNoCircuitBreakerTrips(t *testing.T) {
	const concurrent = 2500
	s := newScenario(t)
	m := s.members("m", 4)
	s.serve(pool("main", m, "timeouts: {connect: 30s, receive: 30s}"))
	setMode(lab.Hang, m...)
	var answers []func() lab.Response
	for _, key := range keys(concurrent) {
		answers = append(answers, s.sendAsync(key))
	}
	s.until("members hold every request", func() bool { return total((*lab.Member).Held, m...) == concurrent })
	m[0].Die()
	s.until("the survivors hold every request", func() bool {
		return total((*lab.Member).Held, m[1:]...) == concurrent
	})

	setMode(lab.Healthy, m...)
	statuses := map[int]int{}
	for _, answer := range answers {
		statuses[answer().Status]++
	}
	equal(s, "statuses", statuses, map[int]int{http.StatusOK: concurrent})
}

// The sleeps in this file are the slowness under test.

func TestDownloadOutlastsEnvoysDefaultTimeout(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	s.serve(pool("main", m))
	m.Set(lab.Stall)
	answer := s.sendAsync(get("/"))
	s.until("the body has begun", func() bool { return m.Held() == 1 })
	time.Sleep(15500 * time.Millisecond)
	m.Set(lab.Healthy)
	equal(s, "body", answer().Body, "first half\nsecond half\n")
}

func TestIdleTimeoutEndsAStalledBody(t *testing.T) {
	s := newScenario(t)
	m := s.members("m", 2)
	s.serve(pool("main", m, "timeouts: {receive: 3s, idle: 4s}"))
	setMode(lab.Stall, m...)
	response, err := lab.Send(s.ctx, s.edge, get("/"))
	equal(s, "body", response.Body, "first half\n")
	equal(s, "error", err, io.ErrUnexpectedEOF)
	equal(s, "tries", total((*lab.Member).Requests, m...), 1)
}

func TestSlowClientIsNotBlamedOnTheMember(t *testing.T) {
	const size, pause = 32 << 20, 2500 * time.Millisecond // more than the buffers on the way hold
	s := newScenario(t)
	m := s.member("m")
	m.Handle(func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		_, _ = w.Write(make([]byte, size))
	})
	s.serve(pool("main", m, "timeouts: {receive: 2s}"))
	conn, err := net.Dial("tcp", s.edge)
	s.must(err)
	defer conn.Close()
	s.must(conn.SetDeadline(time.Now().Add(lab.Timeout)))

	request := withMethod("POST", get("/")).Bytes()
	for _, piece := range [][]byte{request[:len(request)-1], request[len(request)-1:]} {
		_, err = conn.Write(piece)
		s.must(err)
		time.Sleep(pause)
	}
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	s.must(err)
	defer response.Body.Close()
	n, err := io.Copy(io.Discard, response.Body)
	equal(s, "status", response.StatusCode, http.StatusOK)
	equal(s, "length", n, size)
	equal(s, "error", err, nil)
	equal(s, "failures counted against the member",
		s.stats(`^cluster\.main\.upstream_rq_(.*timeout|retry|[rt]x_reset)$`).Sum(), 0)
}

func TestReuseKeepsConnectionsToMembers(t *testing.T) {
	s := newScenario(t)
	m := s.member("m")
	s.serve(pool("main", m))
	for reuse, want := range map[string]int{"30s": 1, "0": 20} {
		s.edit(pool("main", m, "timeouts: {reuse: "+reuse+"}"))
		before := m.Connections()
		client := lab.Client{Addr: s.edge}
		for _, key := range keys(20) {
			_, err := client.Owner(s.ctx, key)
			s.must(err)
		}
		client.Close()
		equal(s, "connections with reuse "+reuse, m.Connections()-before, want)
	}
}
