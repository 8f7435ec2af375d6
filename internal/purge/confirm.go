package purge

import (
	"context"
	"net/http"

	"ringkeeper/internal/wire"
)

// What the VCL from `xds cache-config` says beyond its status.
const (
	// ProbeHeader makes it give ProbeAnswer as its reason.
	ProbeHeader = "X-Ringkeeper-Probe"
	ProbeAnswer = "Ringkeeper purges"
	// OwnRefusalHeader has the status and reason with which the operator's own subroutines refused the request.
	OwnRefusalHeader = "X-Ringkeeper-Own-Refusal"

	// banned and purged are its reasons for success.
	banned = "Banned"
	purged = "Purged"

	probePath = "/.well-known/ringkeeper-purge"
)

// doubt returns why an answer with a good status has not removed an item, or "".
func (s *sender) doubt(ctx context.Context, req *http.Request, it item, answer wire.Answer) string {
	refusal := answer.Header.Get(OwnRefusalHeader)
	switch {
	case mayBeRelayed(answer) && s.hasPrintedVCL(ctx, req.Host):
		return "it passed the purge to its backend; include what `xds cache-config` prints in each VCL label too"
	case it.Prefix && answer.Reason != banned:
		// Another configuration could take the request for the purge of one odd URL.
		return "it answers, but does not confirm a ban; a purge by prefix needs Varnish with what `xds cache-config` prints"
	case refusal != "" && answer.Reason == purged && it.Header != "" && it.URI == "/":
		// Its meaning is in a header that only the operator's subroutines know.
		return "its own VCL refused the purge with " + refusal + "; let the address of xds through its check"
	}
	return ""
}

// mayBeRelayed reports whether an answer looks like one that Varnish has piped or passed from its backend.
func mayBeRelayed(a wire.Answer) bool {
	return a.Reason != purged && a.Reason != banned && (a.Closed || a.Header.Get("Age") != "")
}

// hasPrintedVCL asks the member. A no stands for as long as the sender's view does.
func (s *sender) hasPrintedVCL(ctx context.Context, host string) bool {
	if s.foreign {
		return false
	}
	probe := &http.Request{Method: http.MethodGet, URL: wire.VerbatimURL(probePath), Host: host, Header: http.Header{ProbeHeader: {"1"}}}
	answer, err := s.conn.Send(ctx, probe, s.view.pool.Recovery.Timeout)
	s.foreign = err == nil && answer.Reason != ProbeAnswer
	return answer.Reason == ProbeAnswer
}
