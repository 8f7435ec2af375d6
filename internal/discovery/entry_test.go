package discovery

import (
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"ringkeeper/internal/testseed"
)

func init() { testseed.SeedRapid() }

func address(n int) Address { return Address{IP: netip.AddrFrom4([4]byte{127, 0, 0, byte(n)})} }

func TestAnAddressLivesForItsTTLAndTheLastOnesForEver(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q, now := Query{MaxTTL: 20 * time.Second}, time.Unix(1e9, 0)
		var entry Entry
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
