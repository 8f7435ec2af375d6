package snapshot

import (
	"cmp"
	"time"

	corev3 "github.com/envoyproxy/go-control-plane/envoy/config/core/v3"
	routev3 "github.com/envoyproxy/go-control-plane/envoy/config/route/v3"
	previousv3 "github.com/envoyproxy/go-control-plane/envoy/extensions/retry/host/previous_hosts/v3"
	"google.golang.org/protobuf/types/known/durationpb"

	"ringkeeper/internal/config"
)

const (
	// neverSent lists the failures after which any request is safe to send again.
	neverSent = "connect-failure,refused-stream"
	// unanswered adds resets and timeouts, after which only GET and HEAD are.
	unanswered = neverSent + ",reset"
	// selectionAttempts is how many ring points a retry may walk past to find a
	// member that it has not tried. A heavy member owns long runs of them.
	selectionAttempts = 1000
	// graceMargin covers backoff, and workers that take up a table after its ACK.
	graceMargin = 2 * time.Second
)

func retryPolicy(pool *config.Pool, retryOn string) *routev3.RetryPolicy {
	return &routev3.RetryPolicy{
		RetryOn:    retryOn,
		NumRetries: count(pool.Retries),
		// This one stops at the response's headers. The per-try idle timeout
		// would blame a member for a client that reads slowly.
		PerTryTimeout: durationpb.New(pool.Timeouts.Receive),
		RetryHostPredicate: []*routev3.RetryPolicy_RetryHostPredicate{{
			Name:       "envoy.retry_host_predicates.previous_hosts",
			ConfigType: &routev3.RetryPolicy_RetryHostPredicate_TypedConfig{TypedConfig: pack(&previousv3.PreviousHostsPredicate{})},
		}},
		HostSelectionRetryMaxAttempts: selectionAttempts,
		// The next try goes to another member, so there is nothing to wait for.
		RetryBackOff: &routev3.RetryPolicy_RetryBackOff{BaseInterval: durationpb.New(time.Millisecond)},
	}
}

// retryByMethod widens a route's policy from neverSent to unanswered, for GET and
// HEAD alone. It adds about a tenth to the processor time of a request.
func retryByMethod() *corev3.HeaderValueOption {
	return setHeader("x-envoy-retry-on", `%CEL(request.method == 'GET' || request.method == 'HEAD' ? 'reset' : 'connect-failure')%`)
}

// lastTry returns how long after routing a request's last try can begin, when
// it is routed by pool to the members of cluster.
func lastTry(pool, cluster *config.Pool) time.Duration {
	try := cluster.Timeouts.Connect + cmp.Or(pool.Timeouts.Receive, pool.Timeouts.Idle, time.Hour)
	return time.Duration(pool.Retries)*try + graceMargin
}
