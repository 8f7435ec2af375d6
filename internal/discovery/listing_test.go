package discovery

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/test/testseed"
)

func init() { testseed.SeedRapid() }

func address(n int) Address { return Address{IP: netip.AddrFrom4([4]byte{127, 0, 0, byte(n)})} }

func TestAnAddressLivesForItsTTLAndTheLastOnesForEver(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, now := Query{MaxTTL: 20 * time.Second}, time.Unix(1e9, 0)
		var entry Listing
		var last map[Address]time.Duration
		expires := map[Address]time.Time{}
		for range 30 {
			now = now.Add(time.Duration(rapid.IntRange(1, 15).Draw(t, "seconds")) * time.Second)
			answer := Update{Query: q, At: now, TTLs: map[Address]time.Duration{}, Failure: "timeout"}
			for _, n := range rapid.SliceOfN(rapid.IntRange(1, 4), 0, 2).Draw(t, "addresses") {
				answer.TTLs[address(n)] = time.Duration(rapid.IntRange(0, 40).Draw(t, "ttl")) * time.Second
				expires[address(n)] = now.Add(min(answer.TTLs[address(n)], q.MaxTTL))
				last = answer.TTLs
			}
			now = now.Add(minOverlap)
			entry = entry.With(answer).At(now)
			for n := 1; n <= 4; n++ {
				_, inLast := last[address(n)]
				held := slices.ContainsFunc(entry.Records, func(r Record) bool { return r.Address == address(n) })
				if want := inLast || now.Before(expires[address(n)]); held != want {
					t.Fatalf("address %d: held is %v, want %v", n, held, want)
				}
			}
			if entry.Stale() != (len(answer.TTLs) == 0 && last != nil) {
				t.Fatalf("stale is %v after %v", entry.Stale(), answer.TTLs)
			}
		}
	})
}

func TestAPartialUpdateDropsAnAddressOnlyAfterAGrace(t *testing.T) {
	start := time.Unix(1e9, 0)
	entry := Listing{}.With(Update{At: start, TTLs: map[Address]time.Duration{address(1): 0}})
	for after, want := range map[time.Duration]int{partialGrace - time.Second: 2, partialGrace: 1} {
		at := start.Add(after)
		next := entry.With(Update{At: at, TTLs: map[Address]time.Duration{address(2): 0}, Partial: true})
		if got := len(next.At(at.Add(minOverlap)).Records); got != want {
			t.Errorf("after %s: %d addresses, want %d", after, got, want)
		}
	}
}

func TestAFailingServerDoesNotChangeWhatANameMeans(t *testing.T) {
	near := Update{FullName: "a.near.", TTLs: map[Address]time.Duration{address(1): 0}}
	far := Update{FullName: "a.far.", TTLs: map[Address]time.Duration{address(2): 0}, Skipped: []Skipped{{"a.near.", "SERVFAIL"}}}

	if e := (Listing{}).With(near).With(far); e.Failure != "SERVFAIL" || len(e.Records) != 1 || e.Records[0].Address != address(1) {
		t.Errorf("the meaning in use fails: got %+v", e)
	}
	if e := (Listing{}).With(far).With(far); e.Failure != "" || e.FullName != "a.far." {
		t.Errorf("a meaning that never answered fails: got %+v", e)
	}
	if e := (Listing{}).With(far).With(near); e.Failure != "" || e.FullName != "a.near." {
		t.Errorf("an earlier meaning answers: got %+v", e)
	}
}
