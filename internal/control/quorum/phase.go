package quorum

import "time"

// SettleTime is how long after joining a replica assumes that others are still to
// come, so that the first one back after an outage is no majority. It outlasts the
// leases from before the outage, which etcd renews as it returns.
const SettleTime = 7 * time.Second

// Phase is how far a server has come in joining the other replicas.
//
//	Alone ── joins at start ──────▶ Joining ───┐
//	  │                                        ├── SettleTime ──▶ Joined
//	  └───── joins while serving ─▶ Rejoining ─┘
//
// Losing etcd leads from any phase back to Alone.
type Phase int

// The phases.
const (
	// Alone goes by its own probes and addresses. A single server is always Alone.
	Alone Phase = iota
	// Joining counts the votes, and expects at least one other voter.
	Joining
	// Rejoining casts its votes, but goes by its own probes and addresses, since
	// what etcd holds may be from before the outage.
	Rejoining
	// Joined counts the votes of the live replicas.
	Joined
)

// Connected reports whether the server exchanges state with other replicas.
func (p Phase) Connected() bool { return p != Alone }

// Settling reports whether more replicas may be about to join.
func (p Phase) Settling() bool { return p == Joining || p == Rejoining }

// FollowsPeers reports whether the shared verdicts and addresses apply.
func (p Phase) FollowsPeers() bool { return p == Joining || p == Joined }
