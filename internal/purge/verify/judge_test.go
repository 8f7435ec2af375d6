package verify

import (
	"net/http"
	"strings"
	"testing"
	"time"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

// answer is a 200 at some time after start, with header lines separated by "|".
func answer(at time.Duration, lines string) response {
	r := response{sent: start.Add(at), received: start.Add(at + time.Millisecond), status: http.StatusOK, header: http.Header{}}
	for line := range strings.SplitSeq(lines, "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			r.header.Add(name, value)
		}
	}
	return r
}

// dated is a further header line, with a Date so many seconds after start.
func dated(seconds int) string {
	return "|Date: " + start.Add(time.Duration(seconds)*time.Second).Format(http.TimeFormat)
}

func trialOf(first, before, after string) trial {
	return trial{
		first: answer(0, first), before: answer(settle, before),
		purged: start.Add(settle + 10*time.Millisecond), after: answer(settle+100*time.Millisecond, after),
	}
}

func TestJudge(t *testing.T) {
	for _, c := range []struct {
		name, first, before, after string
		want                       Verdict
		reason                     string
	}{
		{"Varnish purged", "Age: 0|X-Varnish: 1", "Age: 2|X-Varnish: 3 2", "Age: 0|X-Varnish: 4", Cleared, "Age fell"},
		{"Varnish not purged", "Age: 0|X-Varnish: 1", "Age: 2|X-Varnish: 3 2", "Age: 2|X-Varnish: 4 2", Kept, "Age is 2"},
		{"hit on a new copy", "Age: 7|X-Varnish: 3 2", "Age: 9|X-Varnish: 4 2", "Age: 0|X-Varnish: 7 6", Cleared, "Age fell"},
		{"miss on an old copy", "Age: 70|X-Varnish: 1", "Age: 72|X-Varnish: 3 2", "Age: 5|X-Varnish: 4", Kept, "Age is 5"},
		{"a fetch counted twice", "Age: 0" + dated(0), "Age: 2" + dated(0), "Age: 2" + dated(2), Cleared, "Date is new"},
		{"that Age on the old Date", "Age: 0" + dated(0), "Age: 2" + dated(0), "Age: 2" + dated(0), Kept, "Age is 2"},
		{"that Age on another old Date", "Age: 7" + dated(-7), "Age: 9" + dated(-7), "Age: 2" + dated(0), Kept, "Age is 2"},
		{"more than a fetch explains", "Age: 7" + dated(-7), "Age: 9" + dated(-7), "Age: 3" + dated(2), Kept, "Age is 3"},
		{"Varnish counts it once", "Age: 0|X-Varnish: 1" + dated(0), "Age: 2|X-Varnish: 3 2" + dated(0), "Age: 2|X-Varnish: 4" + dated(2), Kept, "Age is 2"},
		{"Varnish passes", "Age: 0|X-Varnish: 1", "Age: 2|X-Varnish: 3", "Age: 0|X-Varnish: 5", Unknown, "not cached"},
		{"no-store", "X-Varnish: 1", "X-Varnish: 3|Cache-Control: no-store", "X-Varnish: 5", Unknown, "no-store"},
		{"cookie", "", "Set-Cookie: a=b", "", Unknown, "sets a cookie"},
		{"bare nginx", `ETag: "1"|Date: a`, `ETag: "1"|Date: b`, `ETag: "1"|Date: c`, Unknown, "X-Cache-Status"},
		{"a page that always changes", `ETag: "1"`, `ETag: "2"`, `ETag: "3"`, Unknown, "nothing in its answers"},
		{"nginx purged", "X-Cache-Status: MISS", "X-Cache-Status: HIT", "X-Cache-Status: MISS", Cleared, "a miss"},
		{"nginx not purged", "X-Cache-Status: MISS", "X-Cache-Status: HIT", "X-Cache-Status: HIT", Kept, "a hit"},
		{"nginx repeats a stored Age", "Age: 0|X-Cache: MISS", "Age: 0|X-Cache: HIT", "Age: 0|X-Cache: HIT", Kept, "a hit"},
		{"nginx before Varnish, kept", "Age: 0|X-Varnish: 9", "Age: 0|X-Varnish: 9", "Age: 0|X-Varnish: 9", Kept, "old copy"},
		{"nginx before Varnish, purged", "X-Varnish: 9 2", "X-Varnish: 9 2", "X-Varnish: 14 12", Cleared, "X-Varnish is new"},
		{"stored Date, kept", "Date: Mon, 1", "Date: Mon, 1", "Date: Mon, 1", Kept, "Date"},
		{"stored Date, purged", "Date: Mon, 1", "Date: Mon, 1", "Date: Mon, 3", Cleared, "Date"},
		{"the nearest Cache-Status", "", "Cache-Status: b; fwd=miss, a; hit", "Cache-Status: b; hit, a; fwd=miss", Cleared, "miss"},
		{"a hit only behind", "", "X-Cache: HIT, MISS", "X-Cache: MISS, MISS", Unknown, "not cached"},
		{"Squid", "", "X-Cache: HIT from a", "X-Cache: HIT from a", Kept, "a hit"},
		{"a name is no status", "", "X-Cache: hit-1", "X-Cache: miss-1", Unknown, "nothing in its answers"},
		{"new validator", "", `X-Cache: HIT|ETag: "1"`, `X-Cache: HIT|ETag: "2"`, Cleared, "ETag changed"},
		{"weakened validator", "", `X-Cache: HIT|ETag: "1"`, `X-Cache: HIT|ETag: W/"1"`, Kept, "a hit"},
		{"silent afterwards", "", "X-Cache: HIT", "", Unknown, "does not show"},
		{"expiry", "Age: 57", "Age: 59|Cache-Control: max-age=60", "Age: 0", Unknown, "expired by itself"},
		{"the cache sets the lifetime", "Age: 97", "Age: 99|Cache-Control: max-age=60", "Age: 0", Cleared, "Age fell"},
	} {
		t.Run(c.name, func(t *testing.T) {
			got := trialOf(c.first, c.before, c.after).judge()
			if got.verdict != c.want || !strings.Contains(got.reason, c.reason) {
				t.Errorf("got %s: %s; want %s: …%s…", got.verdict, got.reason, c.want, c.reason)
			}
		})
	}
}

func TestAFailedRequestIsNoEvidence(t *testing.T) {
	for name, spoil := range map[string]func(*response){
		"503":       func(r *response) { r.status = http.StatusServiceUnavailable },
		"no answer": func(r *response) { *r = response{failure: "connection refused"} },
	} {
		tr := trialOf("Age: 0", "Age: 2", "Age: 0")
		spoil(&tr.after)
		if got := tr.judge(); got.verdict != Unknown {
			t.Errorf("%s: got %s: %s", name, got.verdict, got.reason)
		}
	}
}

func TestAHitAfterAnotherVariantsRefillDecidesNothing(t *testing.T) {
	tr := trialOf("X-Cache: MISS", "X-Cache: HIT", "X-Cache: HIT")
	tr.mayBeRefilled = true
	if got := tr.judge(); got.verdict != Unknown || !got.ambiguous {
		t.Errorf("got %+v", got)
	}
}

func TestOnlyARedirectMayGoUncached(t *testing.T) {
	for status, want := range map[int]Verdict{http.StatusFound: Cleared, http.StatusOK: Unknown} {
		plain, secure := trialOf("", "", ""), trialOf("Age: 0", "Age: 2", "Age: 0")
		plain.variant, secure.variant = variant{scheme: "http"}, variant{scheme: "https"}
		plain.before.status = status
		outcomes := []outcome{{trial: plain, finding: plain.judge()}, {trial: secure, finding: secure.judge()}}
		if got := conclude(Target{Purged: true}, outcomes); got.Verdict != want {
			t.Errorf("status %d: got %+v, want %s", status, got, want)
		}
	}
}
