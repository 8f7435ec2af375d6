// Package forward carries purge calls from any replica to the leader, and runs the purge service
// there. A call is a request in an inbox in etcd. It stays until some leader has answered it,
// whatever becomes of the replica that made it. The leader deletes it as it stores the reply,
// and the caller deletes the reply. A call that changes nothing is withdrawn when its caller leaves.
package forward

import (
	"errors"
	"net/netip"
	"slices"
	"time"

	"ringkeeper/internal/purge"
	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

// The shared buckets that this package owns. Their keys and values are part of store.Format.
const (
	// InboxBucket maps an ID to a compressed request.
	InboxBucket = "inbox"
	// ReplyBucket maps a replyKey to a reply. It must be leased, or replies to dead replicas would pile up.
	ReplyBucket = "replies"
)

// request is a call on the leader's purge service. Order, Forgive, Adopt, Resume, Cancel or List
// selects the call. With none of them, it waits for a purge for as long as Wait says.
type request struct {
	// From is the name of the replica that calls.
	From string `json:"from"`
	ID   string `json:"id"`
	// Purge is the ID of the purge to submit or to wait for.
	Purge   string              `json:"purge,omitempty"`
	Order   *purge.Request      `json:"order,omitempty"`
	Caller  netip.Addr          `json:"caller"`
	Wait    time.Duration       `json:"wait,omitempty"`
	Forgive []topology.Ref      `json:"forgive,omitempty"`
	Adopt   *purge.MemberDebts  `json:"adopt,omitempty"`
	Resume  *purge.PendingPurge `json:"resume,omitempty"`
	// Cancel is the ID of the purge to cancel.
	Cancel string `json:"cancel,omitempty"`
	List   bool   `json:"list,omitempty"`
}

// waitPrefix begins the ID of each request that waits for a purge, so that those can be counted apart.
const waitPrefix = "wait-"

// changesDebts reports whether the request alters debts that other requests may have made.
func (r request) changesDebts() bool {
	return r.Forgive != nil || r.Adopt != nil || r.Resume != nil || r.Cancel != ""
}

// readOnly reports whether the request changes nothing.
func (r request) readOnly() bool { return r.Order == nil && !r.changesDebts() }

// replyKey repeats a request's From and ID.
type replyKey struct {
	To string `json:"to"`
	ID string `json:"id"`
}

type reply struct {
	Status  purge.Status   `json:"status"`
	Purges  []purge.Status `json:"purges,omitempty"`
	Refusal *purge.Refusal `json:"refusal,omitempty"`
}

// fitReply returns a reply that etcd can take.
func fitReply(r reply) reply {
	if len(store.Put(ReplyBucket, replyKey{}, &r).Value) <= store.MaxEtcdValue {
		return r
	}
	return r.brief()
}

// brief returns the reply with only the start of each of its lists.
func (r reply) brief() reply {
	const kept = 20
	unpaid := func(s purge.Status) purge.Status {
		members := slices.DeleteFunc(slices.Clone(s.Members), func(m purge.MemberStatus) bool { return m.State == purge.Done })
		s.Members = members[:min(len(members), kept)]
		return s
	}
	short := reply{Status: r.Status, Refusal: r.Refusal}
	if len(r.Status.Members) > kept {
		short.Status = unpaid(r.Status)
	}
	for _, s := range r.Purges[max(0, len(r.Purges)-kept):] {
		short.Purges = append(short.Purges, unpaid(s))
	}
	if r.Refusal != nil && len(r.Refusal.URLs) > kept {
		short.Refusal = &purge.Refusal{Kind: r.Refusal.Kind, Message: r.Refusal.Message}
	}
	return short
}

// fitList shortens a list of purges until etcd can take it. It leaves out the members
// that have paid, and then the newest purges.
func fitList(purges []purge.Status) []purge.Status {
	fits := func() bool {
		return len(store.Put(ReplyBucket, replyKey{}, &reply{Purges: purges}).Value) <= store.MaxEtcdValue
	}
	if fits() {
		return purges
	}
	for i := range purges {
		purges[i].Members = slices.DeleteFunc(purges[i].Members, func(m purge.MemberStatus) bool { return m.State == purge.Done })
	}
	for !fits() {
		purges = purges[(len(purges)+1)/2:]
	}
	return purges
}

// asRefusal returns an error in the form that a reply can carry, or nil for nil.
func asRefusal(err error) *purge.Refusal {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*purge.Refusal](err); ok {
		return refusal
	}
	return &purge.Refusal{Kind: purge.Unavailable, Message: err.Error()}
}

// notStarted is the status of a purge that no leader has reported on.
func notStarted(id string) purge.Status {
	return purge.Status{ID: id, Members: []purge.MemberStatus{}}
}
