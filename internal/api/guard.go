package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// Guard decides who may call what.
type Guard struct {
	// Allow holds the callers that may use every route, with Token if that is set.
	Allow config.Networks
	Token string
	// PurgeAllow holds those that may purge, and need no token for it.
	PurgeAllow config.Networks
	// Hosts holds the names by which the API is called, in lower case.
	Hosts []string
}

// callerOf goes by the connection alone: any header could be forged.
func callerOf(r *http.Request) netip.Addr {
	address, _ := netip.ParseAddrPort(r.RemoteAddr) // the zero address is in no list
	return address.Addr().Unmap().WithZone("")
}

// isPurge reports whether a request submits a purge or reads its outcome. Listing and cancelling are for operators.
func isPurge(r *http.Request) bool {
	switch r.Method {
	case http.MethodPost:
		return r.URL.Path == "/v1/purges"
	case http.MethodGet, http.MethodHead:
		return strings.HasPrefix(r.URL.Path, "/v1/purges/")
	default:
		return r.Method == methodPurge
	}
}

// admit returns why a request must be refused, or nil.
func (g Guard) admit(r *http.Request) error {
	caller, purges := callerOf(r), isPurge(r)
	purger := purges && g.PurgeAllow.Contains(caller)
	page := r.Method == http.MethodGet && (r.URL.Path == "/" || strings.HasPrefix(r.URL.Path, "/assets/")) // these hold no data
	proven := g.Token != "" && g.hasToken(r)
	switch {
	case !purges && (r.URL.Path == "/healthz" || r.URL.Path == "/readyz"):
		return nil
	case !purger && !g.Allow.Contains(caller):
		return fail(http.StatusForbidden, "%s may not make this call; add it to --allow, or for purges to --purge-allow", caller)
	case !page && crossSite(r), !proven && r.URL.Path == "/command/resetorigin" && unsureBrowser(r):
		return fail(http.StatusForbidden, "the API takes no calls from other sites' pages; use curl or xds")
	case g.Token != "" && !proven && !purger && !page:
		return fail(http.StatusUnauthorized, "this call needs the token; give --token-file, or the header Authorization: Bearer TOKEN")
	case proven, page && g.Token != "", g.knows(r.Host), (purger || r.Method == methodPurge) && !fromBrowser(r):
		return nil
	}
	// A page whose own name has been pointed at us would otherwise be of our site.
	return fail(http.StatusForbidden, "the API does not go by the name %q; call it by its address, or add the name to --api-hosts", r.Host)
}

func (g Guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	given, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(g.Token))
	return strings.EqualFold(scheme, "Bearer") && subtle.ConstantTimeCompare(given[:], want[:]) == 1
}

func (g Guard) knows(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(strings.Trim(host, "[]")), ".")
	_, notIP := netip.ParseAddr(host)
	return notIP == nil || host == "" || host == "localhost" || slices.Contains(g.Hosts, host)
}

func crossSite(r *http.Request) bool {
	if site := r.Header.Get("Sec-Fetch-Site"); site != "" && site != "same-origin" && site != "none" {
		return true
	}
	for _, header := range []string{"Origin", "Referer"} {
		if from := r.Header.Get(header); from != "" {
			if u, err := url.Parse(from); err != nil || !strings.EqualFold(u.Host, r.Host) {
				return true
			}
		}
	}
	return false
}

// fromBrowser holds for any request that a page makes other than by GET.
func fromBrowser(r *http.Request) bool {
	return r.Header.Get("Origin") != "" || r.Header.Get("Sec-Fetch-Site") != ""
}

// unsureBrowser holds for a GET that any page may have caused: over plain HTTP, a
// browser says where one comes from only to loopback addresses.
func unsureBrowser(r *http.Request) bool {
	return r.Header.Get("Sec-Fetch-Site") == "" && strings.HasPrefix(r.UserAgent(), "Mozilla/")
}
