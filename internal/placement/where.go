package placement

import (
	"fmt"
	"sync"

	"ringkeeper/internal/config"
	"ringkeeper/internal/topology"
)

// runnersUp is how many members an answer names after the owner.
const runnersUp = 3

// Answer says where a request goes, and why.
type Answer struct {
	URL      string `json:"url"`
	Listener string `json:"listener"`
	Site     string `json:"site"`
	Pool     string `json:"pool"`
	// Child is set if Pool is compound.
	Child   string `json:"child"`
	Member  string `json:"member"`
	Address string `json:"address"`
	// Next names those that would get a retry, or inherit the key, best first.
	Next []string `json:"next"`
	Key  Key      `json:"key"`
	// Forwarded is the host and URI that the member gets, if they differ from the client's.
	Forwarded string `json:"forwarded,omitempty"`
	// Spread is set if the request has no one owner: any member may get it.
	Spread bool `json:"spread,omitempty"`
	// Error says why no member would get the request.
	Error string `json:"error,omitempty"`
	// Malformed is set if the error is in the URL itself.
	Malformed bool `json:"-"`
}

// table picks members for a hash.
type table interface {
	Rank(hash uint64, n int) []topology.Seat
}

// Locator answers for one topology. It builds each pool's table on first use,
// and is safe for concurrent use.
type Locator struct {
	topology  *topology.Topology
	directory func() directory

	mu     sync.Mutex
	tables map[string]table
}

// NewLocator returns the locator of a topology. It is cheap to make.
func NewLocator(t *topology.Topology) *Locator {
	return &Locator{
		topology:  t,
		directory: sync.OnceValue(func() directory { return newDirectory(t.Config) }),
		tables:    map[string]table{},
	}
}

// Where answers for a URL, requested in the way that r describes.
func (l *Locator) Where(url string, r Request) Answer {
	answer := Answer{URL: url, Next: []string{}, Key: Key{}}
	r, err := r.At(url)
	if answer.Malformed = err != nil; err == nil {
		err = l.locate(r, &answer)
	}
	if err != nil {
		answer.Error = err.Error()
	}
	return answer
}

// locate fills in as much of an answer as can be told.
func (l *Locator) locate(r Request, a *Answer) error {
	claim, err := l.directory().find(r)
	if err != nil {
		return err
	}
	a.Listener, a.Site = claim.listener.Name, claim.site.Name
	asked := r.object()
	r, err = r.through(claim.listener)
	if err != nil {
		return err
	}
	rule, err := handling(claim.site, r)
	if err != nil {
		return err
	}
	a.Pool, a.Key = rule.Pool, KeyOf(rule, r)
	sent, err := r.forwarded(rule)
	if err != nil {
		return err
	}
	if sent != asked {
		a.Forwarded = sent.Host + sent.URI
	}

	pool := l.topology.Pools[rule.Pool]
	if len(pool.Serving)+len(pool.Children) == 0 {
		return fmt.Errorf("pool %q has no member serving, so it answers 503; see why in /v1/pools", rule.Pool)
	}
	if a.Spread = len(a.Key) == 0; a.Spread {
		return nil
	}
	hash := a.Key.Hash()
	if pool.Config.Compound() {
		a.Child = Elect(pool.Children, int(hash%Slots))
		pool = l.topology.Pools[a.Child]
	}
	if a.Spread = !pool.Config.Balance.Keyed(); a.Spread {
		return nil
	}
	if name, found := pool.Unresolved(); found {
		return fmt.Errorf("the members of pool %q depend on the addresses of %s; ask a server, or give that entry a name", pool.Config.Name, name)
	}
	ranking := l.table(pool).Rank(hash, 1+runnersUp)
	owner, _ := pool.Member(ranking[0].Name)
	a.Member, a.Address = owner.Name, owner.ShownAddress()
	for _, seat := range ranking[1:] {
		a.Next = append(a.Next, seat.Name)
	}
	return nil
}

func (l *Locator) table(pool *topology.Pool) table {
	l.mu.Lock()
	defer l.mu.Unlock()
	name := pool.Config.Name
	if l.tables[name] == nil {
		if pool.Config.Balance == config.Maglev {
			l.tables[name] = NewMaglev(pool.Serving)
		} else {
			l.tables[name] = NewRing(pool.Serving)
		}
	}
	return l.tables[name]
}
