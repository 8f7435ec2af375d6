package replica

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"ringkeeper/internal/ads"
	"ringkeeper/internal/purge"
	"ringkeeper/internal/replica/session"
	"ringkeeper/internal/store"
)

// The bounds on the time between two checks for something new to report.
const (
	minReportInterval = 50 * time.Millisecond
	maxReportInterval = time.Second
)

// report is what a replica tells the others about itself.
type report struct {
	Version string `json:"version"`
	// Format is the replica's store.Format, or zero for format 1.
	Format int `json:"format,omitempty"`
	// File is the hash of the pool file being served.
	File string `json:"file"`
	// Proxies is stored here only by and for releases of format 1, which know no proxyList.
	Proxies []ads.ProxyStatus `json:"proxies"`
	// AckedFences gives, by ID, the start of each fence that all the replica's proxies have ACKed.
	AckedFences map[string]int64 `json:"shunning"`
	// PurgeMembers lists its members that take purges, but only while some replica serves another file.
	PurgeMembers []purge.Member `json:"purged,omitempty"`
	// Purges is set only by the leader.
	Purges *purge.Summary `json:"purges,omitempty"`
}

// sendReports stores this replica's report, proxies and bookmark as they change, until the session ends.
func (c *connection) sendReports() error {
	list := listWriter{name: c.session.Name(), fleet: c.replica.o.Fleet, board: &c.mirror.proxies}
	for {
		began := time.Now()
		next := c.reportWithoutProxies()
		changes := list.next(next.File, began)
		if len(c.olderReplicas()) > 0 {
			next.Proxies = list.last.asOf(next.File)
		}
		changes = append(changes, c.mirror.reports.post(c.session.Name(), next, began)...)
		// A large fleet is reported less often. The upper bound keeps one stall from delaying purges tenfold.
		pause := min(max(minReportInterval, 10*time.Since(began)), maxReportInterval)

		// The bookmark goes first, so that a restore cannot silently undo a hold that has been reported.
		if err := c.replica.bookmarks.advance(c.session); errors.Is(err, session.ErrRewound) {
			return err
		}
		c.enqueue(changes)
		if !c.wait(pause) {
			return c.session.Context().Err()
		}
	}
}

func (c *connection) reportWithoutProxies() report {
	state := c.replica.loop.State()
	r := report{
		Version:     c.replica.o.Version,
		Format:      store.Format,
		File:        state.File.Hash,
		AckedFences: c.ackedFences(),
		Purges:      c.queue.LeaderSummary(),
	}
	if state.Ready() && c.anotherFileIsServed(state.File.Hash) {
		r.PurgeMembers = purge.ListMembers(state.Topology)
	}
	return r
}

func (c *connection) ackedFences() map[string]int64 {
	acked := map[string]int64{}
	for _, fence := range c.mirror.currentFences() {
		if c.replica.purges.Unacked(fence) == "" {
			acked[fence.ID] = fence.Since
		}
	}
	return acked
}

// peerReports returns a report for each other live replica, by name. It is zero for one that has sent none.
func (c *connection) peerReports() map[string]report {
	reports := map[string]report{}
	for _, name := range c.others() {
		reports[name], _ = c.mirror.reportOf(name)
	}
	return reports
}

// others names the other live replicas.
func (c *connection) others() []string {
	return slices.DeleteFunc(slices.Clone(c.session.Live()), func(name string) bool { return name == c.session.Name() })
}

// anotherFileIsServed reports whether some replica serves a file that does not have this hash.
func (c *connection) anotherFileIsServed(hash string) bool {
	for _, r := range c.peerReports() {
		if r.File != "" && r.File != hash {
			return true
		}
	}
	return false
}

// membersInOtherFiles returns the members that take purges on the replicas that serve another file.
func (c *connection) membersInOtherFiles() []purge.Member {
	var members []purge.Member
	for _, r := range c.peerReports() {
		members = append(members, r.PurgeMembers...)
	}
	return members
}

// unackedAnywhere names the proxies, of any live replica, that may not have a fence in effect.
func (c *connection) unackedAnywhere(fence purge.Fence) string {
	for _, name := range c.session.Live() {
		r, _ := c.mirror.reportOf(name)
		if r.AckedFences[fence.ID] == fence.Since {
			continue
		}
		if i := slices.IndexFunc(r.Proxies, func(p ads.ProxyStatus) bool { return !p.Synced }); i >= 0 {
			return fmt.Sprintf("proxy %q of replica %s", r.Proxies[i].ID, name)
		}
		return "the proxies of replica " + name
	}
	return ""
}
