package traffic

import (
	"strings"
	"testing"
	"testing/synctest"

	"ringkeeper/internal/traffic/reports"
)

func TestErrorsAreCountedOnce(t *testing.T) {
	const retries404 = "main: {retry_on: [404, 503], "
	const parentRetries404 = "parent: {pools: [main], retry_on: 404}, main: {"
	// Each case is one second of member a, which is repeated.
	for name, c := range map[string]struct {
		pool              string
		succeeded, failed uint32
		// The logs have failedTries with a status, and serverErrors.
		failedTries, status, serverErrors int
		oldEnvoy                          bool
		finished, errors                  int
	}{
		"5xx":                          {succeeded: 6, failed: 4, serverErrors: 4, finished: 10, errors: 4},
		"no answer":                    {succeeded: 6, failed: 4, failedTries: 4, finished: 10, errors: 4},
		"bodies cut short":             {succeeded: 10, failedTries: 4, status: 200, finished: 10, errors: 4},
		"5xx cut short":                {succeeded: 6, failed: 4, failedTries: 4, status: 503, serverErrors: 4, finished: 10, errors: 4},
		"retried 404s":                 {pool: retries404, succeeded: 6, failed: 4, finished: 10},
		"404s that a parent retries":   {pool: parentRetries404, succeeded: 6, failed: 4, finished: 10},
		"errors among retried 404s":    {pool: retries404, succeeded: 2, failed: 8, failedTries: 1, serverErrors: 2, finished: 10, errors: 3},
		"an old Envoy omits failures":  {oldEnvoy: true, failedTries: 10, finished: 10, errors: 10},
		"an old Envoy omits slow 5xx":  {oldEnvoy: true, serverErrors: 1, finished: 1, errors: 1},
		"an old Envoy reports a mix":   {oldEnvoy: true, succeeded: 6, failed: 4, failedTries: 3, serverErrors: 1, finished: 10, errors: 4},
		"an old Envoy retries on 404s": {oldEnvoy: true, pool: retries404, failedTries: 10, finished: 10, errors: 10},
	} {
		synctest.Test(t, func(t *testing.T) {
			file := poolFile
			if c.pool != "" {
				file = strings.Replace(file, "main: {", c.pool, 1)
			}
			s := newServerOf(t, file)
			s.second()
			for range windowTicks {
				for range c.failedTries {
					s.AddFailedTry(reports.FailedTry{Pool: "main", Address: addressA, Status: c.status, MayBeUnreported: c.oldEnvoy})
				}
				for range c.serverErrors {
					s.AddServerError(reports.ServerError{Sample: sampleOf("/"), MayBeUnreported: c.oldEnvoy})
				}
				s.second(reports.Load{Pool: "main", Address: addressA, Succeeded: c.succeeded, Failed: c.failed})
			}
			if got := s.Summary().Member(memberA).Figures.ErrorRatio; got == nil || *got != float64(c.errors)/float64(c.finished) {
				t.Errorf("%s: the evidence is %+v, want %d errors in %d", name, s.Summary().Member(memberA).Evidence, c.errors, c.finished)
			}
			for range windowTicks {
				s.second()
			}
			want := Totals{Finished: uint64(windowTicks * c.finished), Errors: uint64(windowTicks * c.errors)}
			if got := s.Summary().Member(memberA).Totals; got != want {
				t.Errorf("%s: the totals are %+v, want %+v", name, got, want)
			}
		})
	}
}

func TestAnErrorThatIsLoggedToOneReplicaAndReportedToAnotherCountsOnce(t *testing.T) {
	onFakeTime(t, func(t *testing.T, s *server) {
		other := newServer(t)
		other.second(reports.Load{Pool: "main", Address: addressA, Succeeded: 1, Failed: 1})
		s.peers.Digests = []PeerDigest{{Digest: *other.Digest()}}
		s.AddFailedTry(reports.FailedTry{Pool: "main", Address: addressA, MayBeUnreported: true})
		for range windowTicks {
			s.second()
		}
		got := s.Summary().Member(memberA)
		if *got.Figures.ErrorRatio != 0.5 || got.Totals != (Totals{}) {
			t.Errorf("got %+v, want one error in two tries, and none in this replica's totals", got)
		}
	})
}

func TestLogsWithoutLoadReportsGiveNoErrorRatio(t *testing.T) {
	onFakeTime(t, func(t *testing.T, s *server) {
		s.AddFailedTry(reports.FailedTry{Pool: "main", Address: addressA, MayBeUnreported: true})
		s.publish()
		wantJSON(t, "the figures", s.Summary().Member(memberA).Figures, `{}`)
	})
}
