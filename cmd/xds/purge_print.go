package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"ringkeeper/internal/purge"
)

// purgeStates lists a member's possible states in a purge, from best to worst.
var purgeStates = []purge.State{purge.Done, purge.Skipped, purge.Owed, purge.Pending, purge.Dropped, purge.Refused}

// worstStatuses returns each member's worst status in any of the purges, by pool and member.
func worstStatuses(statuses []purge.Status) map[string]map[string]purge.MemberStatus {
	pools := map[string]map[string]purge.MemberStatus{}
	for _, status := range statuses {
		for _, m := range status.Members {
			if pools[m.Pool] == nil {
				pools[m.Pool] = map[string]purge.MemberStatus{}
			}
			worst := pools[m.Pool][m.Member]
			if slices.Index(purgeStates, m.State) > slices.Index(purgeStates, worst.State) {
				pools[m.Pool][m.Member] = m
			}
		}
	}
	return pools
}

// printPurge prints how many members of each pool are in each state, and the members' errors.
func printPurge(w io.Writer, statuses []purge.Status) {
	pools := worstStatuses(statuses)
	for _, pool := range slices.Sorted(maps.Keys(pools)) {
		counts := map[purge.State]int{}
		var failures strings.Builder
		for _, name := range slices.Sorted(maps.Keys(pools[pool])) {
			m := pools[pool][name]
			counts[m.State]++
			if m.Error != "" {
				fmt.Fprintf(&failures, "  %s %s: %s\n", name, describeState(m.State), printable(m.Error))
			}
		}
		var parts []string
		for _, state := range purgeStates {
			if counts[state] > 0 {
				parts = append(parts, fmt.Sprintf("%d %s", counts[state], state))
			}
		}
		fmt.Fprintf(w, "%s: %s\n%s", pool, strings.Join(parts, ", "), failures.String())
	}
}

// describeState returns the words that follow a member's name.
func describeState(state purge.State) string {
	if state == purge.Refused {
		return "refused it"
	}
	return "is " + string(state)
}

func printPurgeList(w io.Writer, purges []purge.Status) {
	if len(purges) == 0 {
		fmt.Fprintln(w, "No purge is pending, owed or failed.")
		return
	}
	rows := table{{"ID", "STATE", "AGE", "PURGE", "REASON"}}
	for _, status := range purges {
		state, reason := summarizePurge(status)
		rows = append(rows, []string{status.ID, state, ago(status.Accepted), printable(status.Subject), printable(reason)})
	}
	rows.print(w)
}

// summarizePurge returns the state of a listed purge, and why it is in that state.
func summarizePurge(status purge.Status) (state, reason string) {
	switch {
	case status.Cancelled:
		return "cancelled", status.Error
	case status.Failed:
		return "failed", status.Error
	case status.Done:
		return "owed", describeMembers(status, purge.Owed)
	default:
		return "pending", describeMembers(status, purge.Pending)
	}
}

// describeMembers names the first member that is in a state, with its error, and counts the others.
func describeMembers(status purge.Status, state purge.State) string {
	members := slices.DeleteFunc(slices.Clone(status.Members), func(m purge.MemberStatus) bool { return m.State != state })
	if len(members) == 0 {
		return ""
	}
	first := members[0]
	text := fmt.Sprintf("%s/%s: %s", first.Pool, first.Member, first.Error)
	if len(members) > 1 {
		text += fmt.Sprintf(" (and %d more)", len(members)-1)
	}
	return text
}

func printCancelled(w io.Writer, status purge.Status) {
	if !status.Cancelled {
		fmt.Fprintf(w, "purge %s has ended and no member owes it, so there is nothing to cancel\n", status.ID)
		return
	}
	fmt.Fprintf(w, "purge %s is cancelled; members that had not carried it out may serve the old copy\n", status.ID)
	printPurge(w, []purge.Status{status})
}
