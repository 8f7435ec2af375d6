package trial

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"time"

	"ringkeeper/internal/handoff"
	"ringkeeper/internal/request"
	"ringkeeper/internal/topology"
	"ringkeeper/internal/wire"
)

const (
	// fetchTimeout bounds one request, which on a miss includes the origin's time.
	fetchTimeout = 15 * time.Second
	// fills is how often a giver is asked for the object, since nginx may store only what is requested several times.
	fills = 3
)

// cache is a member, and the request that a proxy would send it for the URL.
type cache struct {
	pool      string
	member    topology.Member
	transport wire.Transport
	object    request.Object
	header    http.Header
}

func (c *cache) ref() topology.Ref { return topology.Ref{Pool: c.pool, Member: c.member.Name} }

// sighting is what one cache shows of the trial's object.
type sighting struct {
	// trouble is empty if it has stored the object and answers asks for it. Otherwise it says why not.
	trouble string
	// taken is set if the object is another cache's copy.
	taken bool
	// hash is Varnish's.
	hash string
}

func (c *cache) fill(ctx context.Context, nonce string) sighting {
	return c.visit(ctx, nonce, "", fills)
}

func (c *cache) take(ctx context.Context, nonce, hint string) sighting {
	return c.visit(ctx, nonce, hint, 1)
}

// visit requests the trial's object some times, and then looks for it in the store.
func (c *cache) visit(ctx context.Context, nonce, hint string, times int) sighting {
	v := visit{cache: c, conn: wire.Conn{Transport: c.transport, Address: c.member.Address}, uri: c.object.URI}
	defer v.conn.Close()
	probe := v.send(ctx, handoff.AskHeader, handoff.ProbeKind)
	if v.failure == "" && probe.Reason != handoff.ProbeAnswer {
		return sighting{trouble: "it lacks the cache's side of handoff, or has an outdated one; give it what `xds cache-config` prints"}
	}
	isVarnish := probe.Header.Get("X-Varnish") != ""
	if !isVarnish { // nginx's key is the URL
		v.uri = withParameter(v.uri, "ringkeeper-verify="+nonce)
		nonce = ""
	}
	var answer wire.Answer
	for range times {
		answer = v.send(ctx, handoff.VerifyHeader, nonce, handoff.HintHeader, hint)
	}
	var seen sighting
	if isVarnish {
		seen = readVarnish(answer)
	} else {
		seen = v.lookInNginx(ctx, answer)
	}
	if v.failure != "" {
		return sighting{trouble: "it does not answer: " + v.failure}
	}
	return seen
}

func withParameter(uri, parameter string) string {
	if strings.Contains(uri, "?") {
		return uri + "&" + parameter
	}
	return uri + "?" + parameter
}

// visit is one connection to a cache. Once a request has failed, it sends no more.
type visit struct {
	*cache
	conn    wire.Conn
	uri     string
	failure string
}

// send requests the object with further headers, given as names and values. An ask has no X-Forwarded-For.
func (v *visit) send(ctx context.Context, namesAndValues ...string) wire.Answer {
	if v.failure != "" {
		return wire.Answer{}
	}
	header := v.header.Clone()
	for i := 0; i < len(namesAndValues); i += 2 {
		if value := namesAndValues[i+1]; value != "" {
			header.Set(namesAndValues[i], value)
		}
	}
	if header.Get(handoff.AskHeader) != "" {
		header.Del("X-Forwarded-For")
	}
	req := &http.Request{Method: http.MethodGet, URL: wire.VerbatimURL(v.uri), Host: v.object.Host, Header: header}
	answer, err := v.conn.Send(ctx, req, fetchTimeout)
	if err != nil {
		v.failure = wire.DescribeError(err, 0, fetchTimeout)
	}
	return answer
}

func readVarnish(answer wire.Answer) sighting {
	fields := strings.Fields(answer.Header.Get(handoff.VerifyHeader))
	switch {
	case len(fields) < 2:
		return sighting{trouble: fmt.Sprintf("its answer, with status %d, did not pass through our VCL; "+
			"include that in each label and before your subroutines, and use a URL that it fetches", answer.Status)}
	case fields[1] != "false":
		return sighting{trouble: "it passes this URL, or does not store it; use a URL that it caches"}
	}
	return sighting{hash: fields[0], taken: len(fields) > 2}
}

func (v *visit) lookInNginx(ctx context.Context, answer wire.Answer) sighting {
	stored := v.send(ctx, handoff.AskHeader, "nginx")
	switch {
	case stored.Reason == handoff.ProbeAnswer:
		return sighting{trouble: "it does not let xds look in its store; add the address of xds to --askers"}
	case !strings.Contains(stored.Header.Get(handoff.CopyHeader), "HIT "):
		return sighting{trouble: fmt.Sprintf("it has not stored its answer, with status %d, under our key; "+
			"include the location's part where this URL is cached, and use a URL that it stores even with a query", answer.Status)}
	}
	return sighting{taken: strings.HasPrefix(stored.Header.Get("X-Pad"), "ringkeeper ")}
}
