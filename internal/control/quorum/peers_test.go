package quorum

import (
	"net/netip"
	"testing"
	"time"

	"ringkeeper/internal/health"
)

var (
	start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	up    = health.Verdict{State: health.Up}
	down  = health.Verdict{State: health.Down}
)

// check returns one of several checks of the same address.
func check(n uint64) health.Target {
	var t health.Target
	t.ID.Address = netip.MustParseAddrPort("127.0.0.1:80")
	t.ID.Request = n
	return t
}

func sameFile(hash string) bool { return hash == "ours" }

func TestPhasesFollowJoinsTimeAndLosses(t *testing.T) {
	for serving, first := range map[bool]Phase{false: Joining, true: Rejoining} {
		var p Peers
		var got [5]Phase
		p.Settle(start)
		got[0] = p.Phase()
		p.Join(serving, start)
		got[1] = p.Phase()
		p.Settle(start.Add(SettleTime - time.Millisecond))
		got[2] = p.Phase()
		p.Settle(start.Add(SettleTime))
		got[3] = p.Phase()
		p.Leave()
		got[4] = p.Phase()
		if want := [5]Phase{Alone, first, first, Joined, Alone}; got != want {
			t.Errorf("serving %v: phases are %v, want %v", serving, got, want)
		}
	}
}

func TestTheFirstToJoinIsNoMajorityUntilItHasSettled(t *testing.T) {
	var p Peers
	p.Join(false, start)
	if _, decided := p.Poll(check(1), down, sameFile).Result(); decided || p.AllServe("ours") {
		t.Error("it decides while others may be about to join")
	}
	p.Settle(start.Add(SettleTime))
	if _, decided := p.Poll(check(1), down, sameFile).Result(); !decided || !p.AllServe("ours") {
		t.Error("it does not decide once it has settled")
	}
}

func TestAReplicaWithAnotherFileVotesByItsOwnChecks(t *testing.T) {
	var p Peers
	p.Join(false, start)
	p.Settle(start.Add(SettleTime))
	p.SetFile("silent", new("ours"))
	p.SetFile("other checks", new("newer"))
	p.SetFile("lacks the member", new("older"))
	p.SetVote(VoteKey{"other checks", check(2).ID}, &up)
	p.SetVote(VoteKey{"other checks", check(3).ID}, &down)

	poll := p.Poll(check(1), up, sameFile)
	if poll.Voters != 3 || len(poll.Others) != 1 || poll.Others[0].State != health.Down {
		t.Errorf("got %+v, want 3 voters and one other vote, for down", poll)
	}
	p.SetVote(VoteKey{"other checks", check(3).ID}, nil)
	p.SetFile("silent", nil)
	poll = p.Poll(check(1), up, sameFile)
	if poll.Voters != 2 || poll.Others[0].State != health.Up {
		t.Errorf("after a withdrawal and a departure got %+v, want 2 voters for up", poll)
	}
}
