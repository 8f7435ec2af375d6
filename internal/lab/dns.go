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
		l.onClose(func() { _ = server.Shutdown() }) // fails only for a server that never started
	}
	return d, nil
}

// Set replaces every record, and ends any failure. Each is a line of a zone file.
func (d *DNS) Set(lines ...string) error {
	records := make([]dns.RR, len(lines))
	for i, line := range lines {
		record, err := dns.NewRR(line)
		if err != nil {
			return fmt.Errorf("%s: %w", line, err)
		}
		records[i] = record
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.records = records
	d.failure = dns.RcodeSuccess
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
	question := query.Question[0]
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	for _, record := range records {
		header := record.Header()
		if !strings.EqualFold(header.Name, question.Name) {
			continue
		}
		reply.Rcode = dns.RcodeSuccess // the name exists, even if it has no record of this type
		if header.Rrtype == question.Qtype || header.Rrtype == dns.TypeCNAME {
			reply.Answer = append(reply.Answer, record)
		}
	}
	if failure != dns.RcodeSuccess {
		reply.Rcode = failure
		reply.Answer = nil
	}
	if _, udp := w.LocalAddr().(*net.UDPAddr); udp {
		reply.Truncate(dns.MinMsgSize)
	}
	_ = w.WriteMsg(reply) // the client will ask again
}
