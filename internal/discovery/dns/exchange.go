package dns

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"
)

const (
	// udpSize fits in one packet on any path. Larger answers come over TCP.
	udpSize = 1232
	// confirmTimeout bounds the wait for a second opinion on a UDP answer, since a firewall may drop TCP.
	confirmTimeout = time.Second
	// extraSamples is how often a question is repeated over UDP when TCP fails.
	extraSamples = 4
)

// question is one question for one server.
type question struct {
	server, name string
	kind         uint16
	timeout      time.Duration
}

// ask returns the server's fullest reply. Its Truncated is set if records are known to be missing.
func (q question) ask(ctx context.Context, useTCP bool) (*dns.Msg, error) {
	if useTCP {
		return q.over(ctx, "tcp")
	}
	reply, err := q.over(ctx, "udp")
	switch {
	case err != nil:
		return nil, err
	case reply.Truncated:
		return q.over(ctx, "tcp")
	case q.mayBeTrimmed(reply):
		return q.confirm(ctx, reply), nil
	default:
		return reply, nil
	}
}

// mayBeTrimmed reports whether a UDP reply could be a part of the answer. Some servers,
// Consul among them, send a random part without setting the truncation bit.
func (q question) mayBeTrimmed(reply *dns.Msg) bool {
	records := 0
	for _, rr := range reply.Answer {
		if rr.Header().Rrtype == q.kind {
			records++
		}
	}
	return reply.Rcode == dns.RcodeSuccess && (records > 1 || q.kind == dns.TypeSRV)
}

// confirm replaces a UDP reply by the one over TCP. Failing that it repeats the
// question over UDP, and takes any new record as proof that the replies are trimmed.
func (q question) confirm(ctx context.Context, reply *dns.Msg) *dns.Msg {
	q.timeout = min(q.timeout, confirmTimeout)
	whole, err := q.over(ctx, "tcp")
	if err == nil && whole.Rcode == dns.RcodeSuccess && (len(whole.Answer) > 0 || len(reply.Answer) == 0) {
		return whole
	}
	for range extraSamples {
		sample, err := q.over(ctx, "udp")
		if err != nil {
			break
		}
		for _, rr := range sample.Answer {
			if !slices.ContainsFunc(reply.Answer, func(seen dns.RR) bool { return dns.IsDuplicate(seen, rr) }) {
				reply.Answer = append(reply.Answer, rr)
				reply.Truncated = true
			}
		}
	}
	return reply
}

// over asks with EDNS, and again without it if the server does not understand (RFC 6891, section 7).
func (q question) over(ctx context.Context, network string) (*dns.Msg, error) {
	reply, err := q.exchange(ctx, network, new(dns.Msg).SetQuestion(q.name, q.kind).SetEdns0(udpSize, false))
	if err == nil && (reply.Rcode == dns.RcodeFormatError || reply.Rcode == dns.RcodeNotImplemented) {
		return q.exchange(ctx, network, new(dns.Msg).SetQuestion(q.name, q.kind))
	}
	return reply, err
}

// exchange sends a query and waits for its reply, ignoring any other message.
func (q question) exchange(ctx context.Context, network string, query *dns.Msg) (*dns.Msg, error) {
	ctx, cancel := context.WithTimeout(ctx, q.timeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, network, q.server)
	if err != nil {
		return nil, err
	}
	defer socket.Close()
	defer context.AfterFunc(ctx, func() { socket.Close() })()

	conn := dns.Conn{Conn: socket, UDPSize: dns.DefaultMsgSize} // some servers send more than was asked for
	if err := conn.WriteMsg(query); err != nil {
		return nil, err
	}
	for {
		message, err := conn.ReadMsgHeader(nil)
		if errors.Is(err, dns.ErrShortRead) {
			continue
		}
		if err != nil {
			return nil, err
		}
		reply := new(dns.Msg)
		err = reply.Unpack(message)
		switch {
		case !answers(reply, query):
		case err == nil || reply.Truncated && network == "udp": // a truncated reply may end inside a record
			return reply, nil
		default:
			return nil, err
		}
	}
}

// answers reports whether a message is the reply to a query.
func answers(reply, query *dns.Msg) bool {
	if !reply.Response || reply.Id != query.Id {
		return false
	}
	if len(reply.Question) == 0 { // a server that gives no answer need not repeat the question
		return reply.Truncated || reply.Rcode != dns.RcodeSuccess && reply.Rcode != dns.RcodeNameError
	}
	got, want := reply.Question[0], query.Question[0]
	return got.Qtype == want.Qtype && got.Qclass == want.Qclass && strings.EqualFold(got.Name, want.Name)
}

// describe words an error the same each time, without the local port.
func describe(server string, err error) error {
	var errno syscall.Errno
	var malformed *dns.Error
	switch {
	case errors.As(err, &errno):
		return fmt.Errorf("%s: %w", server, errno)
	case errors.As(err, &malformed):
		return fmt.Errorf("%s: %w", server, malformed)
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("%s closed the connection", server)
	default:
		return fmt.Errorf("timeout: no answer from %s", server)
	}
}
