package lab

import (
	"context"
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
	return d, l.ServeDNS(d.Addr, d, "udp", "tcp")
}

// ServeDNS runs a handler at addr, on networks such as "udp", until the lab closes.
func (l *Lab) ServeDNS(addr string, handler dns.Handler, networks ...string) error {
	for _, network := range networks {
		started := make(chan error, 1)
		server := &dns.Server{Addr: addr, Net: network, Handler: handler, NotifyStartedFunc: func() { started <- nil }}
		go func() { started <- server.ListenAndServe() }()
		if err := <-started; err != nil {
			return err
		}
		l.onClose(func() { _ = server.Shutdown() }) // fails only for a server that never started
	}
	return nil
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

// Reply answers as an authoritative server would, leaving a CNAME for the client to follow.
// Under Silence it returns nil.
func (d *DNS) Reply(query *dns.Msg) *dns.Msg {
	d.mu.Lock()
	records, failure := d.records, d.failure
	d.mu.Unlock()
	if failure == Silence {
		return nil
	}
	question := query.Question[0]
	reply := new(dns.Msg).SetRcode(query, dns.RcodeNameError)
	reply.Authoritative = true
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
	return reply
}

// ServeDNS sends Reply, truncated to fit if it goes over UDP.
func (d *DNS) ServeDNS(w dns.ResponseWriter, query *dns.Msg) {
	reply := d.Reply(query)
	if reply == nil {
		return
	}
	if _, udp := w.LocalAddr().(*net.UDPAddr); udp {
		reply.Truncate(dns.MinMsgSize)
	}
	_ = w.WriteMsg(reply) // the client will ask again
}

// Dnsmasq starts a dnsmasq on port 53 of an IP address, so it belongs in a Namespace. It has
// no upstream server, and knows only what its flags say: it refuses any other name.
func (l *Lab) Dnsmasq(ctx context.Context, ip string, flags ...string) (*Process, error) {
	dnsmasq, err := Program("dnsmasq", "dnsmasq-base")
	if err != nil {
		return nil, err
	}
	// With --no-daemon it keeps its user, which in a user namespace is the only one.
	args := []string{
		"--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts", "--log-queries",
		"--bind-interfaces", "--listen-address=" + ip,
	}
	p, err := l.Start("dnsmasq "+ip, dnsmasq, append(args, flags...)...)
	if err != nil {
		return nil, err
	}
	return p, p.Until(ctx, func() error { return dial(net.JoinHostPort(ip, "53")) })
}
