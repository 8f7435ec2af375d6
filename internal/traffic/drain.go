package traffic

import (
	"crypto/rand"
	"slices"
	"time"

	"ringkeeper/internal/topology"
)

const (
	// UntrackedFor is how long requests are taken to go on once proxies can no longer report on them.
	UntrackedFor = 30 * time.Second
	// questionTTL is how long the other replicas go on answering a question that is no longer asked.
	questionTTL = 10 * time.Second
	// maxQuestions bounds the questions that are put to them at once. Further ones wait their turn.
	maxQuestions = 256
)

// Outstanding is all that stands against saying that no proxy has a request in flight to a member.
type Outstanding struct {
	// Lagging counts the proxies that have not accepted the newest members of its pool.
	Lagging int `json:"lagging"`
	// InFlight counts its requests in the proxies' latest reports.
	InFlight int `json:"in_flight"`
	// Untracked counts those that were in flight when an edit or a reset replaced the pool's cluster,
	// or the member went down or moved, within the last UntrackedFor. Envoy never tells when they end.
	Untracked int `json:"untracked"`
	// Unreported counts the proxies that have made no report since the time asked about. One whose
	// bootstrap lacks load_stats_config never does.
	Unreported int `json:"unreported"`
	// Underreporting counts the proxies whose reports leave out long requests, and so prove nothing.
	Underreporting int `json:"underreporting,omitempty"`
	// SilentReplicas names the live replicas that have not answered yet, in order.
	SilentReplicas []string `json:"silent_replicas,omitempty"`
	// Alone is set while this replica cannot ask the others.
	Alone bool `json:"alone,omitempty"`
}

// Delivered reports whether every proxy, on every replica, has the newest members of the pool.
func (o Outstanding) Delivered() bool {
	return o.Lagging == 0 && len(o.SilentReplicas) == 0 && !o.Alone
}

// Outstanding tells whether every proxy has reported no request in flight to a member, in a report that
// it made after a given time. For a drain, that is a time by this server's clock at which its own proxies had
// acknowledged the change. A drained member stays in the proxies' endpoints so that they go on reporting it.
//
// It does not block. Call it every second or more often, with the same time, until None holds: the first
// call puts the question to the other replicas. That takes two report intervals at least. A member that is
// not in the pool file has nothing in flight as far as anyone can tell, so check for that first.
func (t *Tracker) Outstanding(member topology.Ref, after time.Time) Outstanding {
	connected := t.o.Proxies()
	underreporting := t.underreporting()
	peers := t.o.Peers()
	t.mu.Lock()
	defer t.mu.Unlock()

	sum := t.answerLocked(member, after, connected)
	sum.Underreporting = underreporting
	result := Outstanding{Alone: peers.Alone}
	for name, queries := range peers.DrainQueries {
		answer, found := queries.Answers[t.askLocked(member, after)]
		if !found {
			result.SilentReplicas = append(result.SilentReplicas, name)
		}
		sum.add(answer)
	}
	slices.Sort(result.SilentReplicas)
	result.InFlight = sum.InFlight
	result.Lagging = sum.Lagging
	result.Untracked = sum.Untracked
	result.Underreporting = sum.Underreporting
	// A proxy may report to one replica and be configured by another, so only the sums compare.
	result.Unreported = max(sum.Connected, sum.Streams) - sum.Reported
	return result
}

func (t *Tracker) underreporting() int {
	if t.o.Underreporting == nil {
		return 0
	}
	return t.o.Underreporting()
}

// Lagging counts this server's proxies that have not accepted the newest members of a pool.
func (t *Tracker) Lagging(pool string) int { return t.o.Lagging(pool) }

// DrainQueries is one replica's questions about members, and its answers to the others', each by the
// question's ID. It is empty unless someone waits for a drain.
//
// A question carries no time, since clocks differ. A replica answers from the reports that were made
// after it first saw the question and its proxies had caught up, which is later than the time asked about.
type DrainQueries struct {
	Questions map[string]question `json:"questions,omitempty"`
	Answers   map[string]answer   `json:"answers,omitempty"`
}

type question struct {
	Pool   string `json:"pool"`
	Member string `json:"member"`
}

// answer is one server's part of an Outstanding.
type answer struct {
	Lagging   int `json:"lagging"`
	InFlight  int `json:"in_flight"`
	Untracked int `json:"untracked"`
	// Connected counts the proxies that it configures, Streams those that report
	// to it, and Reported those of the latter whose report is recent enough.
	Connected int `json:"connected"`
	Streams   int `json:"streams"`
	Reported  int `json:"reported"`

	Underreporting int `json:"underreporting,omitempty"`
}

func (a *answer) add(other answer) {
	a.Lagging += other.Lagging
	a.InFlight += other.InFlight
	a.Untracked += other.Untracked
	a.Connected += other.Connected
	a.Streams += other.Streams
	a.Reported += other.Reported
	a.Underreporting += other.Underreporting
}

type ownQuestion struct {
	member topology.Ref
	// after is in nanoseconds of Unix time.
	after int64
}

type askedQuestion struct {
	id        string
	lastAsked time.Time
}

// askLocked returns the ID of a question for the other replicas, or "" if it cannot be put yet.
func (t *Tracker) askLocked(member topology.Ref, after time.Time) string {
	now := time.Now()
	key := ownQuestion{member, after.UnixNano()}
	if t.asked[key] == nil {
		if now.Before(after) || len(t.asked) >= maxQuestions {
			return ""
		}
		t.asked[key] = &askedQuestion{id: rand.Text()}
	}
	t.asked[key].lastAsked = now
	return t.asked[key].id
}

func (t *Tracker) answerLocked(member topology.Ref, after time.Time, connected int) answer {
	a := answer{Connected: connected, Streams: len(t.proxies)}
	for proxy := range t.proxies {
		if proxy.reporting && proxy.madeAfter.After(after) {
			a.Reported++
		}
	}
	if pool := t.pools[member.Pool]; pool != nil && pool.members[member.Member] != nil {
		m := pool.members[member.Member]
		a.InFlight = m.inFlight
		a.Untracked = m.untrackedAt(time.Now())
	}
	return a
}

// ExchangeDrainQueries takes the other replicas' queries, and returns this one's, to be shared with them.
func (t *Tracker) ExchangeDrainQueries(peers map[string]DrainQueries) DrainQueries {
	questions := map[string]question{}
	for _, peer := range peers {
		for id, q := range peer.Questions {
			questions[id] = q
		}
	}
	connected, underreporting := 0, 0
	if len(questions) > 0 {
		connected = t.o.Proxies()
		underreporting = t.underreporting()
	}
	lagging := map[string]int{}
	for id, q := range questions {
		lagging[id] = t.o.Lagging(q.Pool)
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	own := DrainQueries{Questions: map[string]question{}, Answers: map[string]answer{}}
	for key, asked := range t.asked {
		own.Questions[asked.id] = question{key.member.Pool, key.member.Member}
	}
	heard := map[string]time.Time{}
	for id, q := range questions {
		heard[id] = t.heard[id]
		if heard[id].IsZero() || lagging[id] > 0 {
			heard[id] = time.Now()
		}
		a := t.answerLocked(topology.Ref{Pool: q.Pool, Member: q.Member}, heard[id], connected)
		a.Lagging = lagging[id]
		a.Underreporting = underreporting
		own.Answers[id] = a
	}
	t.heard = heard
	return own
}
