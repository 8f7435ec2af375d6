package replica

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"ringkeeper/internal/store"
	"ringkeeper/internal/topology"
)

func TestAMemberWithLostDebtsIsReleasedOnlyOnceTheLeaderKnows(t *testing.T) {
	member, other := topology.Ref{Pool: "p", Member: "m"}, topology.Ref{Pool: "p", Member: "other"}
	restored := store.Put(topology.HoldBucket, member, &topology.Hold{Since: 1})
	untilEmptied := store.Put(topology.HoldBucket, member, &topology.Hold{Since: 2, Overflowed: true})
	release := store.Put[topology.Hold](topology.HoldBucket, member, nil)
	otherRelease := store.Put[topology.Hold](topology.HoldBucket, other, nil)

	got := lostDebts{member: true}.keepHeld([]store.Change{restored, release, otherRelease, untilEmptied, release})
	if diff := cmp.Diff([]store.Change{restored, otherRelease, untilEmptied, release}, got); diff != "" {
		t.Error(diff)
	}
}
