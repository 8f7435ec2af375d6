// Package purge removes cached copies from members, and remembers which members
// have not removed theirs. Once a purge is done, every member that proxies can
// reach has been purged, and every other is kept out of service until it has been.
//
// # Terms
//
//   - An item is one URL or tag to remove.
//   - A job is an accepted purge. It has a poolJob for each pool that it affects,
//     and that has a memberJob for each of the pool's members.
//   - A debt is one member's duty to remove one item. Jobs that ask for the same
//     item share the debt, so a member that is down owes each URL only once.
//   - A hold keeps a member with debts out of service. This package stores holds;
//     the control loop reads them, and leaves those members out of EDS.
//
// # The path of one purge
//
//  1. [Service.Submit] (service.go) takes a Request (request.go), and expand.go
//     works out which items each pool must remove.
//  2. The tracker (tracker.go) creates the job (job.go), and gives each member
//     (member.go) a debt for each item (debt.go). Submit returns once these are
//     stored (records.go).
//  3. A poolJob starts when the tiers behind its pool have been purged, so that a
//     front cache cannot refill from a stale shield. Its debts then
//     enter each member's send queue (queue.go).
//  4. The member's workers (worker.go) take debts from the queue, build the HTTP
//     request (template.go), send it, and give the result to the tracker. A success
//     pays the debt. A failure is retried with backoff.
//  5. Meanwhile [Service.Run] (run.go) follows the topology (membership.go), and
//     puts a hold on each member that has debts and is not serving (holds.go).
//  6. The job is done when each member has either paid, or has a hold that every
//     proxy has acknowledged. [Service.Await] then returns its Status (status.go).
//     A held member is released when it has paid what it missed (pace.go).
//
// Where caches ask each other for copies, steps 3 to 6 take two rounds (exchange.go).
// Members that have left the file share one record of what they miss (missed.go), and
// a pool still gets a host's purges after the site has moved away (hosts.go).
//
// A job fails if a whole pool refuses an item (refusal.go), and an operator can cancel
// it (cancel.go). Both withdraw its debts.
//
// After a restart, load.go rebuilds the tracker from the store. transfer.go moves
// what is outstanding between the embedded store and etcd.
//
// # Ownership
//
// All changing state is in the tracker, and Service.mu guards it. The tracker has no
// clock, lock or I/O of its own. The goroutines that take the mutex are the one in
// Run, the workers, and the callers of the Service's methods.
package purge
