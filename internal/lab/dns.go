package lab

import (
	"fmt"
	"net"
	"strings"
	"sync"

	"github.com/miekg/dns"
)

// Silence is the failure in which a DNS server gives no answer at all.
const Silence = -1

// DNS is an in-process DNS server, on UDP and TCP.
type DNS struct {
	Addr string

	mu      sync.Mutex // guards the rest
	records []dns.RR
	failure int
}

// DNS starts a server that knows no names.
func (l *Lab) DNS() (*DNS, error) {
	d := &DNS{Addr: l.Addr()}
	for _, network := range []string{"udp", "tcp"} {
		started := make(chan error, 1)
		server := &dns.Server{Addr: d.Addr, Net: network, Handler: d, NotifyStartedFunc: func() { started <- nil }}
		go func() { started <- server.ListenAndServe() }()
		if err := <-started; err != nil {
			return nil, err
		}
		l.onClose(func() { _ = server.Shutdown() }) // it has started
	}
	return d, nil
}

// Set replaces every record, and ends any failure. Each is a line of a zone file.
func (d *DNS) Set(lines ...string) error {
	records := make([]dns.RR, len(lines))
	for i, line := range lines {
		var err error
		if records[i], err = dns.NewRR(line); err != nil {
			return fmt.Errorf("%s: %w", line, err)
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.records, d.failure = records, dns.RcodeSuccess
	return nil
}

// Fail answers every question with a response code, or with Silence.
func (d *DNS) Fail(rcode int) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failure = rcode
}

// ServeDNS answers as an authoritative server would, leaving a CNAME for the client to follow.
func (d *DNS) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	d.mu.Lock()
	records, failure := d.records, d.failure
	d.mu.Unlock()
	if failure == Silence {
		return
	}
	reply, question := new(dns.Msg).SetRcode(query, dns.RcodeNameError), query.Question[0]
	for _, rr := range records {
		if h := rr.Header(); strings.EqualFold(h.Name, question.Name) {
			if reply.Rcode = dns.RcodeSuccess; h.Rrtype == question.Qtype || h.Rrtype == dns.TypeCNAME {
				reply.Answer = append(reply.Answer, rr)
			}
		}
	}
	if failure != dns.RcodeSuccess {
		reply.Rcode, reply.Answer = failure, nil
	}
	if _, udp := w.LocalAddr().(*net.UDPAddr); udp {
		reply.Truncate(dns.MinMsgSize)
	}
	_ = w.WriteMsg(reply) // the client will ask again
}
