package dns

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/miekg/dns"
)

const (
	maxAliases = 16
	forever    = time.Duration(math.MaxInt64)
)

// The two ways in which a server says that there is nothing.
var (
	errNoName = errors.New("no such name (NXDOMAIN)")
	errEmpty  = errors.New("the answer holds no address")
)

func absent(err error) bool { return errors.Is(err, errNoName) || errors.Is(err, errEmpty) }

// ttlOf takes a TTL with its top bit set as zero (RFC 2181, section 8).
func ttlOf(rr dns.RR) time.Duration {
	return time.Duration(max(int32(rr.Header().Ttl), 0)) * time.Second
}

// servers chooses whom to ask during one lookup. It is safe for concurrent use.
type servers struct {
	settings Settings

	mu    sync.Mutex // guards order
	order []string
}

func newServers(settings Settings) *servers {
	first := 0
	if settings.Rotate {
		first = rand.IntN(len(settings.Servers))
	}
	return &servers{settings: settings, order: slices.Concat(settings.Servers[first:], settings.Servers[:first])}
}

func (s *servers) inOrder() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.order)
}

// askLast spares the lookup's later questions, one for each SRV target, the wait for a dead server.
func (s *servers) askLast(server string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.order = slices.DeleteFunc(s.order, func(other string) bool { return other == server })
	s.order = append(s.order, server)
}

// recordSet is a name's records of one type.
type recordSet struct {
	records []dns.RR
	// ttl is the least TTL of the CNAMEs that led to the records.
	ttl time.Duration
	// partial is set if the server left records out.
	partial bool
}

// chase returns a name's records of one type, following CNAMEs even where the server has not.
func (s *servers) chase(ctx context.Context, name string, kind uint16) (recordSet, error) {
	set := recordSet{ttl: forever}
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
				set.records = append(set.records, rr)
			}
		}
		switch {
		case len(set.records) > 0:
			return set, nil
		case alias != nil:
			name, set.ttl = alias.Target, min(set.ttl, ttlOf(alias))
			aliases++
		case asked == name:
			return recordSet{}, errEmpty
		default:
			reply, err := s.ask(ctx, name, kind)
			if err != nil {
				return recordSet{}, err
			}
			asked, answer, set.partial = name, reply.Answer, reply.Truncated
		}
	}
	return recordSet{}, fmt.Errorf("more than %d CNAMEs in a row", maxAliases)
}

// ask puts a question to each server in turn, until one gives a clear answer.
func (s *servers) ask(ctx context.Context, name string, kind uint16) (*dns.Msg, error) {
	failures := map[string]error{}
	for range s.settings.Attempts {
		for _, server := range s.inOrder() {
			reply, err := question{server, name, kind, s.settings.Timeout}.ask(ctx, s.settings.UseTCP)
			if err != nil {
				s.askLast(server)
				failures[server] = describe(server, err)
				continue
			}
			err = judge(server, reply)
			if err == nil || errors.Is(err, errNoName) {
				return reply, err
			}
			failures[server] = err
		}
	}
	// The configured order keeps the message the same from one lookup to the next.
	for _, server := range s.settings.Servers {
		if !absent(failures[server]) {
			return nil, failures[server]
		}
	}
	return nil, errEmpty
}

// judge returns nil or errNoName for a reply that settles the question. After
// any other error, the next server may know better.
func judge(server string, reply *dns.Msg) error {
	authorityHas := func(kind uint16) bool {
		return slices.ContainsFunc(reply.Ns, func(rr dns.RR) bool { return rr.Header().Rrtype == kind })
	}
	switch {
	case reply.Rcode == dns.RcodeNameError:
		return errNoName
	case reply.Rcode != dns.RcodeSuccess:
		if code, known := dns.RcodeToString[reply.Rcode]; known {
			return fmt.Errorf("%s answered %s", server, code)
		}
		return fmt.Errorf("%s answered with code %d", server, reply.Rcode)
	case len(reply.Answer) > 0 || reply.Authoritative || reply.RecursionAvailable || authorityHas(dns.TypeSOA):
		return nil
	case authorityHas(dns.TypeNS):
		return fmt.Errorf("%s does not recurse, and answered with a referral", server)
	default:
		return errEmpty // from a server that does not claim to know
	}
}
