package purge

import (
	"net/netip"
	"slices"
	"time"
)

// State is where one member stands with one purge.
type State string

// The states.
const (
	Done State = "done"
	// Pending members can be reached by proxies, and are still being tried.
	Pending State = "pending"
	// Owed members cannot, and are cleared before they return.
	Owed    State = "owed"
	Skipped State = "skipped"
)

// Status is how far a purge has come.
type Status struct {
	ID string `json:"id"`
	// Done is set once no member is Pending. It then stays set.
	Done    bool           `json:"done"`
	Members []MemberStatus `json:"members"`
}

// MemberStatus is one member's part in a purge.
type MemberStatus struct {
	Pool   string `json:"pool"`
	Member string `json:"member"`
	State  State  `json:"state"`
	// Error says what a member that is Pending or Owed waits for.
	Error string `json:"error"`
}

// ticket is a purge that has been accepted.
type ticket struct {
	id     string
	serial uint64
	at     time.Time
	caller netip.Addr
	// subject describes it for the log.
	subject string
	shares  []*share
	// finished is closed once it is done.
	finished chan struct{}
	// wasDone is set if it was before a restart.
	done, wasDone bool
}

// share is one pool's part of a purge.
type share struct {
	ticket *ticket // nil once that is forgotten
	pool   string
	stakes []*stake
	// waits names the pools to clear first. Until they are, the share is shut, and
	// items holds what a member that joins meanwhile must clear too.
	waits []string
	open  bool
	items []item
}

// stake is one member's part of a purge.
type stake struct {
	share   *share
	account *account
	// left counts the debts that it waits for.
	left    int
	skipped bool
}

// forgotten stands for the share of every ticket that is no longer kept.
var forgotten = &share{open: true}

func (s *stake) pending() bool { return s.left > 0 && !s.account.shunned }

func (s *share) pending() bool { return slices.ContainsFunc(s.stakes, (*stake).pending) }

// blocker returns a pool that a share must still wait for.
func (s *share) blocker() (string, bool) {
	for _, other := range s.ticket.shares {
		if slices.Contains(s.waits, other.pool) && other.pending() {
			return other.pool, true
		}
	}
	return "", false
}

// weight is roughly the memory that a ticket holds, in claims on debts.
func (t *ticket) weight() (n int) {
	for _, share := range t.shares {
		for _, stake := range share.stakes {
			n += 4 + stake.left
		}
	}
	return n
}

func (t *ticket) status() Status {
	status := Status{ID: t.id, Done: t.done, Members: []MemberStatus{}}
	for _, share := range t.shares {
		blocker, blocked := share.blocker()
		for _, stake := range share.stakes {
			m := MemberStatus{Pool: share.pool, Member: stake.account.ref.Member, State: Pending, Error: stake.account.trouble()}
			switch {
			case stake.skipped:
				m.State, m.Error = Skipped, ""
			case stake.left == 0:
				m.State, m.Error = Done, ""
			case t.done || !stake.pending():
				m.State = Owed
			case blocked && !share.open:
				m.Error = "waiting for pool " + blocker
			}
			status.Members = append(status.Members, m)
		}
	}
	return status
}

// cause names a member that a ticket is waiting for.
func (t *ticket) cause() string {
	for _, share := range t.shares {
		if i := slices.IndexFunc(share.stakes, (*stake).pending); share.open && i >= 0 {
			a := share.stakes[i].account
			return a.ref.String() + ": " + a.trouble()
		}
	}
	return ""
}
