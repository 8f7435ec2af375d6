package quorum

import (
	"slices"
	"strings"
	"testing"

	"ringkeeper/internal/health"
)

// pollOf reads a letter for each replica, our own first: u for up, d for down, and ? for no result.
func pollOf(votes string, wasDown, passive bool) Poll {
	states := map[rune]health.State{'u': health.Up, 'd': health.Down, '?': health.Checking}
	p := Poll{Own: health.Verdict{State: states[rune(votes[0])]}, Voters: len(votes), Passive: passive}
	for _, vote := range votes[1:] {
		if vote != '?' {
			p.Others = append(p.Others, health.Verdict{State: states[vote]})
		}
	}
	if wasDown {
		p.LastDown = &health.Verdict{State: health.Down}
	}
	return p
}

func TestAMajorityDecidesAndATieChangesNothing(t *testing.T) {
	for _, c := range []struct {
		votes            string
		wasDown, passive bool
		want             health.State
		decided          bool
	}{
		{votes: "d", want: health.Down, decided: true},
		{votes: "duu", want: health.Up, decided: true},
		{votes: "udd", want: health.Down, decided: true},
		{votes: "duu", wasDown: true, want: health.Up, decided: true},
		{votes: "du", want: health.Up},
		{votes: "ud", wasDown: true, want: health.Down},
		{votes: "uudd", want: health.Up},
		{votes: "u??", want: health.Up},
		{votes: "u??", wasDown: true, want: health.Down},
		{votes: "d??", want: health.Checking},
		{votes: "???", want: health.Checking},
		{votes: "d??", passive: true, want: health.Up, decided: true},
		{votes: "dd?", passive: true, want: health.Down, decided: true},
		{votes: "u??", passive: true, wasDown: true, want: health.Up, decided: true},
	} {
		if got, decided := pollOf(c.votes, c.wasDown, c.passive).Result(); got.State != c.want || decided != c.decided {
			t.Errorf("%+v: got %s, %v", c, got.State, decided)
		}
	}
}

func TestEveryReplicaCountsAlike(t *testing.T) {
	polls := []string{""}
	for range 5 {
		for _, shorter := range slices.Clone(polls) {
			polls = append(polls, shorter+"u", shorter+"d", shorter+"?")
		}
		polls = slices.Compact(slices.Sorted(slices.Values(polls)))
	}
	for _, votes := range polls[1:] {
		for _, wasDown := range []bool{false, true} {
			want, _ := pollOf(votes, wasDown, false).Result()
			if down := 2*strings.Count(votes, "d") > len(votes); !wasDown && down != (want.State == health.Down) {
				t.Errorf("%s gives %s", votes, want.State)
			}
			for i := range votes {
				if got, _ := pollOf(votes[i:]+votes[:i], wasDown, false).Result(); got != want {
					t.Errorf("%s: replica %d finds %+v, and the first %+v", votes, i, got, want)
				}
			}
		}
	}
}

func TestOneReplicasSilenceDoesNotExcuseAFailure(t *testing.T) {
	silent := health.Verdict{State: health.Down, Unanswered: true}
	failed := health.Verdict{State: health.Down}
	up := health.Verdict{State: health.Up}
	for name, c := range map[string]struct {
		poll       Poll
		unanswered bool
	}{
		"another got a bad answer": {Poll{Own: silent, Others: []health.Verdict{failed, up}, Voters: 3}, false},
		"a tie after bad answers":  {Poll{Own: silent, Others: []health.Verdict{up}, Voters: 2, LastDown: &failed}, false},
		"most get no answer":       {Poll{Own: up, Others: []health.Verdict{silent, silent}, Voters: 3}, true},
	} {
		if got, _ := c.poll.Result(); got.State != health.Down || got.Unanswered != c.unanswered {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
