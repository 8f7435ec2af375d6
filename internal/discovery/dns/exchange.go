package dns

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"syscall"
	"time"

	"github.com/miekg/dns"
)

const (
	exchangeTimeout = 2 * time.Second
	// udpSize fits in one packet on any path. Larger answers come over TCP.
	udpSize    = 1232
	maxAliases = 16
	forever    = time.Duration(math.MaxInt64)
)

// The two ways in which a server says that there is nothing.
var (
	errNoName = errors.New("no such name (NXDOMAIN)")
	errEmpty  = errors.New("the answer holds no address")
)

func absent(err error) bool { return errors.Is(err, errNoName) || errors.Is(err, errEmpty) }

func ttlOf(rr dns.RR) time.Duration { return time.Duration(rr.Header().Ttl) * time.Second }

// chase returns a name's records of one type, following CNAMEs even where the
// server has not, and the least TTL of those aliases.
func chase(ctx context.Context, servers []string, name string, kind uint16) (records []dns.RR, ttl time.Duration, err error) {
	ttl = forever
	var answer []dns.RR
	asked := ""
	for aliases := 0; aliases <= maxAliases; {
		var alias *dns.CNAME
		for _, rr := range answer {
			if !strings.EqualFold(rr.Header().Name, name) {
				continue
			}
			if cname, ok := rr.(*dns.CNAME); ok {
				alias = cname
			} else if rr.Header().Rrtype == kind {
				records = append(records, rr)
			}
		}
		switch {
		case len(records) > 0:
			return records, ttl, nil
		case alias != nil:
			name, ttl = alias.Target, min(ttl, ttlOf(alias))
			aliases++
		case asked == name:
			return nil, 0, errEmpty
		default:
			asked = name
			if answer, err = ask(ctx, servers, name, kind); err != nil {
				return nil, 0, err
			}
		}
	}
	return nil, 0, fmt.Errorf("more than %d CNAMEs in a row", maxAliases)
}

// ask puts a question to each server in turn, until one gives a clear answer.
func ask(ctx context.Context, servers []string, name string, kind uint16) (answer []dns.RR, err error) {
	question := new(dns.Msg).SetQuestion(name, kind).SetEdns0(udpSize, false)
	for _, server := range servers {
		var reply *dns.Msg
		reply, err = exchange(ctx, "udp", question, server)
		if reply != nil && reply.Truncated {
			reply, err = exchange(ctx, "tcp", question, server)
		}
		switch {
		case err != nil:
			err = describe(server, err)
		case reply.Rcode == dns.RcodeSuccess:
			return reply.Answer, nil
		case reply.Rcode == dns.RcodeNameError:
			return nil, errNoName
		default:
			err = fmt.Errorf("%s answered %s", server, dns.RcodeToString[reply.Rcode])
		}
	}
	return nil, err
}

func exchange(ctx context.Context, network string, question *dns.Msg, server string) (*dns.Msg, error) {
	client := dns.Client{Net: network, Timeout: exchangeTimeout}
	conn, err := client.DialContext(ctx, server)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	defer context.AfterFunc(ctx, func() { conn.Close() })()
	reply, _, err := client.ExchangeWithConnContext(ctx, question, conn)
	return reply, err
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
	default:
		return fmt.Errorf("timeout: no answer from %s", server)
	}
}
