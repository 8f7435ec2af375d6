// Package handoff lets a cache that misses fetch the object from the member that held
// its key before. It names what proxies and caches say to each other, and works out from
// a pool's recent changes whom to ask. It has no clock and does no I/O.
package handoff

// The headers of handoff. None of them reaches a client or an origin.
const (
	// TagHeader, on a request from a proxy, tells a cache to ask before it goes to its origin.
	// The cache returns the value unchanged, and the proxy finds the sources by it.
	TagHeader = "X-Ringkeeper-Handoff"
	// AskHeader marks a request that a cache must answer from its store alone.
	AskHeader = "X-Ringkeeper-Ask"
	// CopyHeader, on the answer to an ask, starts with the copy's seconds of life left, or is NoCopy.
	CopyHeader = "X-Ringkeeper-Copy"
)

const (
	// AskValue is the value of AskHeader.
	AskValue = "1"
	// NoCopy is the value of CopyHeader on the 504 of a cache that has no fresh copy.
	NoCopy = "none"
	// ProbePath is asked for to learn whether a member has the cache's side of handoff.
	ProbePath = "/.well-known/ringkeeper-handoff"
	// MaxTries bounds the sources that one ask goes to.
	MaxTries = 8
)
