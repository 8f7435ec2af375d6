package placement

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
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
	// Also says where the request goes on the listeners that have another site for its host, such as other tiers.
	Also []Elsewhere `json:"also,omitempty"`
	// Error says why no member would get the request.
	Error string `json:"error,omitempty"`
	// Malformed is set if the error is in the question: a bad URL, or one that needs a listener named.
	Malformed bool `json:"-"`
}

// Elsewhere is the gist of the Answer on another listener.
type Elsewhere struct {
	Listener string `json:"listener"`
	Pool     string `json:"pool"`
	Member   string `json:"member"`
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

	mu     sync.Mutex // guards tables
	tables map[topology.RingID]table
}

// NewLocator returns the locator of a topology. It is cheap to make.
func NewLocator(t *topology.Topology) *Locator {
	return &Locator{
		topology:  t,
		directory: sync.OnceValue(func() directory { return newDirectory(t.Config) }),
		tables:    map[topology.RingID]table{},
	}
}

// Where answers for a URL, requested in the way that r describes. If r names no listener,
// it answers for the one that clients use, or with an error if that is in doubt and matters.
func (l *Locator) Where(url string, r Request) Answer {
	r, err := r.At(url)
	if err != nil {
		return unanswered(url, err, true)
	}
	all, err := l.directory().find(r)
	if err != nil {
		return unanswered(url, err, false)
	}
	likely := onePerSite(l.directory().clientBindings(r, all))
	answer := l.answerOn(likely[0], r)
	for _, bound := range onePerSite(all) {
		if bound.site == likely[0].site {
			continue
		}
		other := l.answerOn(bound, r)
		isLikely := slices.ContainsFunc(likely, func(b binding) bool { return b.site == bound.site })
		if isLikely && !answer.agrees(other) {
			return unanswered(url, whichListener(r.Host, all), true)
		}
		if other.Pool != "" {
			answer.Also = append(answer.Also, Elsewhere{other.Listener, other.Pool, other.Member})
		}
	}
	return answer
}

func unanswered(url string, err error, malformed bool) Answer {
	return Answer{URL: url, Next: []string{}, Key: Key{}, Error: err.Error(), Malformed: malformed}
}

func whichListener(host string, bindings []binding) error {
	var choices []string
	for _, b := range bindings {
		choices = append(choices, fmt.Sprintf("%s (%s)", b.listener.Name, b.listener.Address))
	}
	return fmt.Errorf("the answer for the host %q depends on the listener; name one with --listener, "+
		"or put its port in the URL: %s", host, strings.Join(choices, ", "))
}

// agrees reports whether two answers send the request to the same place.
func (a Answer) agrees(b Answer) bool {
	return a.Pool == b.Pool && a.Child == b.Child && a.Member == b.Member && reflect.DeepEqual(a.Local, b.Local)
}

func (l *Locator) answerOn(bound binding, r Request) Answer {
	answer := Answer{URL: r.URL, Next: []string{}, Key: Key{}}
	if err := l.locate(bound, r, &answer); err != nil {
		answer.Error = err.Error()
	}
	return answer
}

// locate fills in an answer. After an error, the fields found so far stay set.
func (l *Locator) locate(bound binding, r Request, a *Answer) error {
	a.Listener, a.Site = bound.listener.Name, bound.site.Name
	asked := r.object()
	r, err := r.afterListener(bound.listener)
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
	ranking := l.table(topology.RequestRing(pool.Config.Name)).Rank(a.Key.Hash(), 1+runnersUp)
	owner, _ := pool.Member(ranking[0].Name)
	a.Member, a.Address = owner.Name, owner.ShownAddress()
	for _, member := range ranking[1:] {
		a.Next = append(a.Next, member.Name)
	}
	a.Source = l.source(routed, routeKey, a.Key, owner)
	return nil
}

// table returns the hash table of a ring whose balance is keyed.
func (l *Locator) table(id topology.RingID) table {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.tables[id] == nil {
		ring := l.topology.Ring(id)
		if ring.Config.Balance == config.Maglev {
			l.tables[id] = NewMaglev(ring.Serving)
		} else {
			l.tables[id] = NewRing(ring.Serving)
		}
	}
	return l.tables[id]
}
