package topology

import (
	"slices"
	"time"

	"ringkeeper/internal/discovery"
	"ringkeeper/internal/health"
)

// When most of a pool stops answering probes, the fault may be in our own network. The
// members are then kept in for as long as proxies get answers from them.
const (
	// reportLag is how late the news of an answer can be.
	reportLag = 3 * time.Second
	// unprovenWait is how long a member is kept in without an answer, until one is known to be
	// later than its verdict. provenWait is the same after that.
	unprovenWait = 5 * time.Second
	provenWait   = 30 * time.Second
)

// Contact is what proxies have lately seen of a member.
type Contact struct {
	// LastAnswer is zero if there has been none.
	LastAnswer time.Time
	// Failing is set if some try has lately got no answer.
	Failing bool
}

// KeepsAnyIn reports whether some member serves although it does not answer probes.
func (p *Pool) KeepsAnyIn() bool {
	return slices.ContainsFunc(p.Members, func(m Member) bool { return m.KeptIn })
}

// keepAnswering keeps in the members that only our probes cannot reach.
func (p *Pool) keepAnswering(facts Facts, previous *Pool, now time.Time) {
	if facts.Contact == nil || previous == nil {
		return
	}
	p.mostlySilent = p.isMostlySilent(facts)
	for i := range p.Members {
		m := &p.Members[i]
		was, _ := previous.Member(m.Name)
		outForSilenceAlone := m.State == Down && m.Health.Unanswered && !m.Held && m.Address == was.Address &&
			m.Condition == discovery.Ready && !m.Withdrawn()
		// Members pass their checks again one by one, so those kept in outlast the majority.
		if !outForSilenceAlone || !p.mostlySilent && !was.KeptIn {
			continue
		}
		contact := facts.Contact(Ref{p.Config.Name, m.Name}, m.Address)
		wentOutWhileAnswering := contact.LastAnswer.After(m.Health.Since.Add(-reportLag))
		switch {
		case previous.IsServing(m.Name):
			m.readmitted = was.readmitted
		case !previous.mostlySilent && wentOutWhileAnswering: // it failed its checks before the others did
			m.readmitted = now
		default:
			continue
		}
		if m.stillAnswers(contact, now) {
			m.State = Up
			m.KeptIn = true
			m.addReason("kept in, as proxies get answers from it")
		}
	}
}

// isMostlySilent reports whether over half of the members in service do not answer probes.
func (p *Pool) isMostlySilent(facts Facts) bool {
	inService, silent := 0, 0
	for _, m := range p.Members {
		if m.State == Drained || m.Standby || !m.Address.IsValid() {
			continue
		}
		inService++
		if m.Health.Unanswered || m.Health.State == health.Up && facts.MissedProbe(p.Config, m.Location) {
			silent++
		}
	}
	return 2*silent > inService
}

func (m *Member) stillAnswers(contact Contact, now time.Time) bool {
	quiet := min(now.Sub(contact.LastAnswer), now.Sub(m.readmitted))
	proven := contact.LastAnswer.After(m.Health.Since.Add(reportLag))
	switch {
	case proven && contact.Failing:
		return quiet < reportLag
	case proven:
		return quiet < provenWait
	default:
		return quiet < unprovenWait && !contact.Failing
	}
}
