package ads

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"time"
)

const (
	// maxRefusals bounds the list, to which anyone who can reach the port can add.
	maxRefusals = 100
	// refusalLifetime is how long an entry outlives its last attempt. Envoy tries every 2 s.
	refusalLifetime = time.Minute
	// A client is persistent after this many attempts, spread over at least this long.
	persistentAttempts = 3
	persistentAfter    = 2 * time.Second
	// maxRefusalText bounds each text, which can quote any client's certificate.
	maxRefusalText = 500
)

// Refusal is a client that could not connect because of a certificate: its own, or the server's.
type Refusal struct {
	// Address has no port, since that differs with each attempt.
	Address string `json:"address"`
	Cause   string `json:"cause"`
	Fix     string `json:"fix"`

	Attempts int       `json:"attempts"`
	FirstAt  time.Time `json:"first_at"`
	LastAt   time.Time `json:"last_at"`
	// Persistent is set once it has kept trying, as a proxy does and a passing scanner does not.
	Persistent bool `json:"persistent"`
}

// Refusals holds the recent refusals, one for each address and cause.
// The zero value is ready, and safe for concurrent use: mu guards it.
type Refusals struct {
	mu      sync.Mutex // guards entries
	entries []Refusal  // oldest first
}

// Add counts an attempt from a remote IP:PORT.
func (r *Refusals) Add(remote, cause, fix string) {
	address := hostOf(remote)
	cause = truncate(cause, maxRefusalText)
	fix = truncate(fix, maxRefusalText)
	now := time.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.expireLocked(now)
	i := slices.IndexFunc(r.entries, func(e Refusal) bool { return e.Address == address && e.Cause == cause })
	if i < 0 {
		if !r.makeRoomLocked() {
			return
		}
		i = len(r.entries)
		r.entries = append(r.entries, Refusal{Address: address, Cause: cause, Fix: fix, FirstAt: now})
	}
	e := &r.entries[i]
	e.Attempts++
	e.LastAt = now
	e.Persistent = e.Attempts >= persistentAttempts && now.Sub(e.FirstAt) >= persistentAfter
}

// makeRoomLocked reports whether another entry fits. To make room it drops the oldest
// entry that is not persistent.
func (r *Refusals) makeRoomLocked() bool {
	if len(r.entries) < maxRefusals {
		return true
	}
	i := slices.IndexFunc(r.entries, func(e Refusal) bool { return !e.Persistent })
	if i < 0 {
		return false
	}
	r.entries = slices.Delete(r.entries, i, i+1)
	return true
}

func (r *Refusals) expireLocked(now time.Time) {
	r.entries = slices.DeleteFunc(r.entries, func(e Refusal) bool { return now.Sub(e.LastAt) >= refusalLifetime })
}

// forget drops the entries of an address from which a proxy has connected. If another
// proxy there is still refused, its next attempt lists it again.
func (r *Refusals) forget(remote string) {
	address := hostOf(remote)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.entries = slices.DeleteFunc(r.entries, func(e Refusal) bool { return e.Address == address })
}

// List returns the entries, oldest first. It is never nil.
func (r *Refusals) List() []Refusal {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.expireLocked(time.Now())
	return append([]Refusal{}, r.entries...)
}

func hostOf(remote string) string {
	host, _, _ := net.SplitHostPort(remote)
	return cmp.Or(host, remote)
}
