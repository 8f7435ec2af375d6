package placement

import (
	"fmt"
	"slices"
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
	// Hot is set if that is because the URL is hot. Member is then the owner to which it will return.
	Hot bool `json:"hot,omitempty"`
	// Source is the member that the owner would ask for its copy, while the key's move is being handed off.
	Source string `json:"source,omitempty"`
	// Local is set if the proxy answers by itself. No pool or member is then involved.
	Local *LocalAnswer `json:"local,omitempty"`
	// Error says why no member would get the request.
	Error string `json:"error,omitempty"`
	// Malformed is set if the error is in the URL itself.
	Malformed bool `json:"-"`
}

// table picks members for a hash.
type table interface {
	Rank(hash uint64, n int) []topology.Endpoint
}

// Locator tells where requests go in one topology. It builds the site directory, each
// pool's table and each compiled pattern on first use, and is safe for concurrent use.
type Locator struct {
	topology  *topology.Topology
	directory func() directory
	patterns  patternCache

	mu     sync.Mutex       // guards tables
	tables map[string]table // by pool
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
	if err != nil {
		answer.Malformed = true
		answer.Error = err.Error()
		return answer
	}
	if err := l.locate(r, &answer); err != nil {
		answer.Error = err.Error()
	}
	return answer
}

// locate fills in an answer. After an error, the fields found so far stay set.
func (l *Locator) locate(r Request, a *Answer) error {
	bound, err := l.directory().find(r)
	if err != nil {
		return err
	}
	a.Listener, a.Site = bound.listener.Name, bound.site.Name
	asked := r.object()
	r, err = r.afterListener(bound.listener)
	if err != nil {
		return err
	}
	index, err := l.matchingRule(bound.site, r)
	if err != nil {
		return err
	}
	rule := bound.site.Rules()[index].Handling
	if rule.Answers() {
		a.Local, err = l.localAnswer(r, rule)
		return err
	}
	a.Pool = rule.Pool
	a.Hot = slices.ContainsFunc(l.topology.Pools[a.Pool].Spread, func(u topology.HotURL) bool {
		return u.Site == a.Site && u.Rule == index && r.isPlainRead() && u.Covers(r.Authority, r.URI)
	})
	a.Spread = a.Hot
	routeKey := l.keyOf(rule, r)
	a.Key = memberKey(routeKey, rule, r)
	sent, err := l.forwarded(r, rule)
	if err != nil {
		return err
	}
	if sent != asked {
		a.Forwarded = sent.Host + sent.URI
	}
	return l.pickMember(a, routeKey)
}

// pickMember completes an answer that has its Pool and Key. routeKey picks a compound pool's child.
func (l *Locator) pickMember(a *Answer, routeKey Key) error {
	pool := l.topology.Pools[a.Pool]
	if len(pool.Serving)+len(pool.Children) == 0 {
		return fmt.Errorf("pool %q has no member serving, so it answers 503; see why in /v1/pools", a.Pool)
	}
	if len(routeKey) == 0 {
		a.Spread = true
		return nil
	}

	routed := pool
	if pool.Config.Compound() {
		a.Child = SlotOwner(pool.Children, int(routeKey.Hash()%Slots))
		pool = l.topology.Pools[a.Child]
	}
	if len(a.Key) == 0 || !pool.Config.Balance.Keyed() {
		a.Spread = true
		return nil
	}
	if name, found := pool.Unresolved(); found {
		return fmt.Errorf("the members of pool %q depend on the addresses of %s; "+
			"ask a server, or give that entry a name", pool.Config.Name, name)
	}
	ranking := l.table(pool).Rank(a.Key.Hash(), 1+runnersUp)
	owner, _ := pool.Member(ranking[0].Name)
	a.Member, a.Address = owner.Name, owner.ShownAddress()
	for _, member := range ranking[1:] {
		a.Next = append(a.Next, member.Name)
	}
	a.Source = l.source(routed, routeKey, a.Key, owner)
	return nil
}

// table returns the ring or Maglev table of a flat pool.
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
