package purge

import "fmt"

// Request asks to purge some URLs, or all that begin with a prefix, or one tag of a pool, or to carry out an invalidation.
type Request struct {
	URLs []string `json:"urls,omitempty"`
	// Prefix is the start of some URLs, with their host. All is a host, and stands for all of its URLs.
	Prefix string `json:"prefix,omitempty"`
	All    string `json:"all,omitempty"`
	Pool   string `json:"pool,omitempty"`
	Tag    string `json:"key,omitempty"`

	Invalidation *Invalidation `json:"invalidation,omitempty"`
}

// subject describes the request for the log. A tag may be private, and is left out.
func (r Request) subject() string {
	if r.Invalidation != nil {
		return r.Invalidation.describe()
	}
	if r.Prefix+r.All != "" {
		return fmt.Sprintf("all under %.200s", r.Prefix+r.All)
	}
	switch len(r.URLs) {
	case 0:
		return "a key of " + r.Pool
	case 1:
		return fmt.Sprintf("%.200s", r.URLs[0])
	default:
		return fmt.Sprintf("%.200s and %d more", r.URLs[0], len(r.URLs)-1)
	}
}

// item is one thing to remove from a member: a tag, a URL in the form in which proxies
// request it from that member, or whatever a relayed Invalidation selects.
type item struct {
	Host string    `json:"host,omitempty"`
	URI  rawString `json:"uri,omitempty"`
	Tag  string    `json:"key,omitempty"`
	// Method and Header are those of a relayed Invalidation, and otherwise empty.
	Method string    `json:"method,omitempty"`
	Header rawString `json:"header,omitempty"`
	// Prefix marks the ban that we have made for a prefix. A cache must confirm that it has understood it.
	Prefix bool `json:"prefix,omitempty"`
}

func (it item) relayed() bool { return it.Method != "" }

// poolItems maps the name of each pool that a purge affects to the items that it must remove.
type poolItems map[string][]item

// RefusalKind classifies why a request was refused. The API maps it to an HTTP status.
type RefusalKind int

// The kinds of refusal. Replicas exchange these numbers, so add new ones at the end.
const (
	// Malformed means that the request, or a URL in it, is not valid.
	Malformed RefusalKind = iota
	// Unknown means that there is no such site, pool or purge.
	Unknown
	// NotConfigured means that the pools are not configured for this kind of purge.
	NotConfigured
	// TooLarge means that the request exceeds a fixed limit.
	TooLarge
	// Full means that too much is outstanding. A later try may succeed.
	Full
	// Unavailable means that xds is starting, or cannot store the purge.
	Unavailable
)

// Refusal says why a request was not accepted. A request is never accepted in part.
type Refusal struct {
	Kind    RefusalKind `json:"flaw"`
	Message string      `json:"message"`
	// URLs gives the reason for each URL that is at fault.
	URLs map[string]string `json:"urls,omitempty"`
}

func (r *Refusal) Error() string { return r.Message }

func refuse(kind RefusalKind, format string, values ...any) *Refusal {
	return &Refusal{Kind: kind, Message: fmt.Sprintf(format, values...)}
}
