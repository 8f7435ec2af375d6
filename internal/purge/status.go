package purge

import (
	"time"

	"ringkeeper/internal/topology"
)

// State is one member's progress with one purge.
type State string

// The states.
const (
	// Done means that the member has removed its copies.
	Done State = "done"
	// Pending means that it has not, and that proxies may still reach it. The purge waits for it.
	Pending State = "pending"
	// Owed means that it has not, and is held out until it has. The purge does not wait for it.
	Owed State = "owed"
	// Skipped means that the member sent the purge itself.
	Skipped State = "skipped"
	// Refused means that the member rejected a request, and does not owe it because its siblings did too.
	Refused State = "refused"
	// Dropped means that the purge failed or was cancelled before the member had removed its copies.
	Dropped State = "dropped"
)

// Status is the progress of one purge.
type Status struct {
	ID string `json:"id"`
	// Done is set once no member is Pending, unless the purge failed or was cancelled.
	Done bool `json:"done"`
	// Failed is set once no member is Pending, if the members refused some part of the purge.
	Failed bool `json:"failed,omitempty"`
	// Cancelled is set if an operator withdrew the purge.
	Cancelled bool `json:"cancelled,omitempty"`
	// Error says why the purge failed.
	Error string `json:"error,omitempty"`
	// Subject describes what is purged.
	Subject  string         `json:"subject,omitempty"`
	Accepted time.Time      `json:"accepted,omitzero"`
	Members  []MemberStatus `json:"members"`
}

// Ended reports whether the purge is done, has failed or was cancelled.
func (s Status) Ended() bool { return s.Done || s.Failed || s.Cancelled }

// MemberStatus is one member's part in a purge.
type MemberStatus struct {
	Pool   string `json:"pool"`
	Member string `json:"member"`
	State  State  `json:"state"`
	// Error says why a member is Pending, Owed or Refused.
	Error string `json:"error"`
}

func (tr *tracker) status(j *job) Status {
	status := Status{
		ID:        j.id,
		Done:      j.ended && j.failure == "" && !j.cancelled,
		Failed:    j.ended && j.failure != "" && !j.cancelled,
		Cancelled: j.cancelled,
		Error:     j.failure,
		Subject:   j.subject,
		Accepted:  j.acceptedAt,
		Members:   []MemberStatus{},
	}
	for _, pj := range j.pools {
		blocker, betweenRounds := pj.blockedBy(), pj.exchange.whyUnsettled(tr)
		listed := map[*memberState]bool{}
		for _, mj := range pj.members {
			listed[mj.member] = true
			member := MemberStatus{Pool: pj.pool, Member: mj.member.ref.Member}
			switch {
			case mj.skipped:
				member.State = Skipped
			case mj.unpaid == 0 && mj.outcome.State != "":
				member.State = mj.outcome.State
				member.Error = mj.outcome.Error
			case mj.unpaid == 0 && betweenRounds != "":
				member.State = Pending
				member.Error = betweenRounds
			case mj.unpaid == 0:
				member.State = Done
			case j.ended || !mj.pending():
				member.State = Owed
				member.Error = mj.member.whyUnpaid()
			case !pj.started && blocker != "":
				member.State = Pending
				member.Error = "waiting for pool " + blocker
			default:
				member.State = Pending
				member.Error = mj.member.whyUnpaid()
			}
			status.Members = append(status.Members, member)
		}
		for _, m := range pj.absent {
			if !listed[m] && pj.isMissedBy(m) {
				status.Members = append(status.Members, MemberStatus{pj.pool, m.ref.Member, Owed, m.whyUnpaid()})
			}
		}
	}
	return status
}

// Summary is what is outstanding over all purges.
type Summary struct {
	// Pending counts the purges that are not done, and Oldest is when the first was accepted.
	Pending int       `json:"pending"`
	Oldest  time.Time `json:"oldest,omitzero"`
	// Cause says what the oldest waits for.
	Cause string `json:"cause,omitempty"`
	// Unreachable is set if some healthy member has given no answer to its last purge.
	Unreachable bool `json:"-"`
	// Debts counts the items that each member owes, by pool and member name.
	Debts map[string]map[string]int `json:"debts"`
	// Behind has the members that cannot keep up, by POOL/MEMBER.
	Behind map[string]Shortfall `json:"behind,omitempty"`
}

func (tr *tracker) summary() Summary {
	summary := Summary{Pending: len(tr.pending), Debts: map[string]map[string]int{}, Behind: map[string]Shortfall{}}
	if oldest := tr.oldestPending(); oldest != nil {
		summary.Oldest = oldest.acceptedAt
		summary.Cause = tr.whyPending(oldest)
	}
	for ref, m := range tr.members {
		if !m.owes() {
			continue
		}
		if m.shortfall != nil {
			summary.Behind[ref.String()] = *m.shortfall
		}
		if m.unreachable() {
			summary.Unreachable = true
		}
		debts := len(m.debts) + m.missed
		if m.Overflowed {
			debts = topology.MaxDebts
		}
		if summary.Debts[ref.Pool] == nil {
			summary.Debts[ref.Pool] = map[string]int{}
		}
		summary.Debts[ref.Pool][ref.Member] = debts
	}
	return summary
}

// oldestPending returns the first accepted of the jobs that are not done, or nil.
func (tr *tracker) oldestPending() *job {
	var oldest *job
	for j := range tr.pending {
		if oldest == nil || j.acceptedAt.Before(oldest.acceptedAt) {
			oldest = j
		}
	}
	return oldest
}

// whyPending says what a job is waiting for.
func (tr *tracker) whyPending(j *job) string {
	for _, pj := range j.pools {
		if !pj.started {
			continue
		}
		if why := pj.exchange.whyUnsettled(tr); why != "" {
			return "pool " + pj.pool + ": " + why
		}
		for _, mj := range pj.members {
			if mj.pending() {
				return mj.member.ref.String() + ": " + mj.member.whyUnpaid()
			}
		}
	}
	return ""
}
