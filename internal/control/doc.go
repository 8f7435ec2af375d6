// Package control is the loop that decides what proxies are served. Edits, evidence and
// commands go in; snapshots and States, which never change, come out.
//
// The loop's goroutine owns these parts. Each uses only those below it:
//
//	Loop         takes an event, updates the parts, rebuilds and publishes (loop.go)
//	publisher    turns the live topology into a snapshot and a State (publisher.go)
//	poolFile     stages, promotes or refuses each edit (poolfile.go)
//	replication  exchanges votes and commands with other replicas, if any (replication.go)
//	evidence     joins the owners of health (health.go), addresses (discoverer.go) and traffic (traffic.go)
//	generations  the live and the staged file, with their indexes (generation.go)
//
// Other goroutines read and parse the file (reader.go), probe, and watch for addresses.
// They reach the loop by channels.
package control
