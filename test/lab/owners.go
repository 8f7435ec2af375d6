package lab

import (
	"context"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"
)

// clients is how many connections Map and a Load use.
const clients = 8

// Keys returns GETs for n distinct URLs on a host, the same on every call.
func Keys(host string, n int) []Request {
	keys := make([]Request, n)
	for i := range keys {
		keys[i] = Request{Host: host, URI: fmt.Sprintf("/objects/%d.jpg?v=%d", i, i%7)}
	}
	return keys
}

// Owners names the member that answered each of a list of keys.
type Owners []string

// Map sends each key once to the proxy at addr. It stops at the first failure.
func Map(ctx context.Context, addr string, keys []Request) (Owners, error) {
	owners := make(Owners, len(keys))
	group, ctx := errgroup.WithContext(ctx)
	for first := range clients {
		group.Go(func() error {
			c := Client{Addr: addr}
			defer c.Close()
			for i := first; i < len(keys); i += clients {
				owner, err := c.Owner(ctx, keys[i])
				if err != nil {
					return err
				}
				owners[i] = owner
			}
			return nil
		})
	}
	return owners, group.Wait()
}

// Count returns how many keys each member has.
func (o Owners) Count() map[string]int {
	count := map[string]int{}
	for _, name := range o {
		count[name]++
	}
	return count
}

// Moves counts keys that changed owner.
type Moves struct {
	Moved int
	// Needless counts those of Moved that passed between two untouched members.
	Needless int
}

// Compare counts the keys that moved, given the members that a change touched.
func Compare(before, after Owners, touched ...string) Moves {
	history := make(History, len(before))
	for i := range history {
		history[i] = slices.Compact([]string{before[i], after[i]})
	}
	return history.Moves(touched...)
}

// History holds, for each key, the members that answered it in turn. Consecutive
// answers from one member count once.
type History [][]string

// Moves counts the keys that ever moved. A move is needless if two untouched
// members have had the key, even with a touched one in between.
func (h History) Moves(touched ...string) Moves {
	var moves Moves
	for _, owners := range h {
		if len(owners) < 2 {
			continue
		}
		moves.Moved++
		untouched := slices.DeleteFunc(slices.Clone(owners), func(name string) bool {
			return slices.Contains(touched, name)
		})
		if len(slices.Compact(untouched)) > 1 {
			moves.Needless++
		}
	}
	return moves
}
