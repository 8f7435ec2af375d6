package trial

import (
	"fmt"
	"slices"
)

// judge gives each member's verdict, from the outcome of each pair.
func judge(plan Plan, outcomes []outcome) []Result {
	results := make([]Result, len(plan.caches))
	resultOf := map[*cache]*Result{}
	for i, c := range plan.caches {
		results[i] = Result{Pool: c.pool, Member: c.member.Name}
		resultOf[c] = &results[i]
		if !slices.ContainsFunc(plan.pairs, func(p pair) bool { return p.giver == c }) {
			results[i].add(fmt.Sprintf("it is %s, and owns no key; try again once it serves", c.member.State))
		}
	}
	for i, p := range plan.pairs {
		giver, taker, o := resultOf[p.giver], resultOf[p.taker], outcomes[i]
		switch {
		case o.giver.trouble != "":
			giver.add(o.giver.trouble)
			taker.add(giver.Member + " had no copy for it to take")
		case o.taker.trouble != "":
			taker.add(o.taker.trouble)
			giver.add(taker.Member + " could not take its copy")
		case o.taker.taken:
			giver.Gives, taker.Takes = true, true
		default:
			taker.add("it went to the origin for an object that " + giver.Member + " has; " + whyNotTaken(o))
			giver.add(taker.Member + " did not get its copy")
		}
	}
	return results
}

func whyNotTaken(o outcome) string {
	switch {
	case o.giver.hash != o.taker.hash:
		return "their vcl_hash differs, so make it the same on every member"
	case o.giver.hash != "":
		return "check that it reaches a proxy at its --proxy, that handoff.clients has its address, " +
			"that --askers has the proxy's, and that vcl_recv does not set req.ttl for this URL"
	}
	return "check that it reaches a proxy at its --proxy, that handoff.clients has its address, " +
		"that --askers has the proxy's, and that no module changes every response"
}

func (r *Result) add(cause string) {
	if !slices.Contains(r.Causes, cause) {
		r.Causes = append(r.Causes, cause)
	}
}
