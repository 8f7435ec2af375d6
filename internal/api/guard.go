package api

import (
	"crypto/sha256"
	"crypto/subtle"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"

	"ringkeeper/internal/config"
)

// Guard decides who may call what.
type Guard struct {
	// Allow holds the callers that may use every route, with Token if that is set.
	Allow config.Networks
	Token Token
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

// admit returns why a request must be refused, or nil.
func (g Guard) admit(r *http.Request) error {
	if isProbe(r) {
		return nil
	}
	if err := g.checkAddress(r); err != nil {
		return err
	}
	if err := g.checkSite(r); err != nil {
		return err
	}
	if err := g.checkToken(r); err != nil {
		return err
	}
	return g.checkHost(r)
}

// checkAddress refuses a caller that no list allows to make the call.
func (g Guard) checkAddress(r *http.Request) error {
	caller := callerOf(r)
	switch {
	case g.Allow.Contains(caller), g.isAllowedPurge(r):
		return nil
	case g.PurgeAllow.Contains(caller):
		return fail(http.StatusForbidden, "%s is in --purge-allow, so it may only send %s or POST /v1/purges; "+
			"for other calls, add it to --allow", caller, strings.Join(config.InvalidationMethods, ", "))
	default:
		return fail(http.StatusForbidden, "%s may not make this call; add it to --allow, or for purges to --purge-allow", caller)
	}
}

// checkSite refuses a call that another site's page may have made a browser send.
func (g Guard) checkSite(r *http.Request) error {
	fromOtherSite := crossSite(r) && !isDashboardFile(r)
	// This is the one GET that changes something.
	unprovenReset := r.URL.Path == "/command/resetorigin" && unsureBrowser(r) && !g.hasToken(r)
	if fromOtherSite || unprovenReset {
		return fail(http.StatusForbidden, "the API takes no calls from other sites' pages; use curl or xds")
	}
	return nil
}

// checkToken refuses a call that needs the token and lacks it.
func (g Guard) checkToken(r *http.Request) error {
	if g.Token == nil || g.hasToken(r) || g.isAllowedPurge(r) || isDashboardFile(r) {
		return nil
	}
	if r.Header.Get("Authorization") != "" {
		return fail(http.StatusUnauthorized, "the token was refused; give the one that is now in the server's --token-file")
	}
	return fail(http.StatusUnauthorized, "this call needs the token; give --token-file, or the header Authorization: Bearer TOKEN")
}

// checkHost refuses a Host that is not one of the API's names. This stops DNS rebinding, in
// which a page points its own name at the API, and so passes checkSite.
func (g Guard) checkHost(r *http.Request) error {
	tokenProtects := func() bool { return g.hasToken(r) || (g.Token != nil && isDashboardFile(r)) }
	// A purge's Host may name the site to purge.
	purgeByProgram := (config.IsInvalidation(r.Method) || g.isAllowedPurge(r)) && !fromBrowser(r)
	if g.knows(r.Host) || purgeByProgram || tokenProtects() {
		return nil
	}
	return fail(http.StatusForbidden, "the API does not go by the name %q; call it by its address, or add the name to --api-hosts", r.Host)
}

// isAllowedPurge reports whether PurgeAllow admits the call.
func (g Guard) isAllowedPurge(r *http.Request) bool {
	return isPurge(r) && g.PurgeAllow.Contains(callerOf(r))
}

// isPurge reports whether a call submits a purge or reads the outcome of one. To list or cancel purges is neither.
func isPurge(r *http.Request) bool {
	switch r.Method {
	case http.MethodPost:
		return r.URL.Path == "/v1/purges"
	case http.MethodGet, http.MethodHead:
		return path.Dir(r.URL.Path) == "/v1/purges"
	default:
		return config.IsInvalidation(r.Method)
	}
}

// isProbe reports whether a call is a health check of the server, which anyone may make.
func isProbe(r *http.Request) bool {
	return !config.IsInvalidation(r.Method) && (r.URL.Path == "/healthz" || r.URL.Path == "/readyz")
}

// isDashboardFile reports whether a call fetches one of the dashboard's files, which hold no data.
func isDashboardFile(r *http.Request) bool {
	return r.Method == http.MethodGet && (r.URL.Path == "/" || strings.HasPrefix(r.URL.Path, "/assets/"))
}

// hasToken reports whether a token is set, and the request has it.
func (g Guard) hasToken(r *http.Request) bool {
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	if g.Token == nil || !strings.EqualFold(scheme, "Bearer") {
		return false
	}
	given := sha256.Sum256([]byte(strings.TrimSpace(token)))
	want := sha256.Sum256([]byte(g.Token()))
	return subtle.ConstantTimeCompare(given[:], want[:]) == 1
}

// knows reports whether a Host header is an IP address or one of the API's names.
func (g Guard) knows(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.ToLower(strings.Trim(host, "[]")), ".")
	_, notIP := netip.ParseAddr(host)
	return notIP == nil || host == "" || host == "localhost" || slices.Contains(g.Hosts, host)
}

// crossSite reports whether a browser says that the request comes from another site's page.
func crossSite(r *http.Request) bool {
	site := r.Header.Get("Sec-Fetch-Site")
	if site != "" && site != "same-origin" && site != "none" {
		return true
	}
	if namesOtherHost(r.Header.Get("Origin"), r.Host) {
		return true
	}
	// A browser sends Origin with any invalidation. WordPress sends a Referer with the address that it calls.
	return !config.IsInvalidation(r.Method) && namesOtherHost(r.Referer(), r.Host)
}

func namesOtherHost(rawURL, host string) bool {
	if rawURL == "" {
		return false
	}
	u, err := url.Parse(rawURL)
	return err != nil || !strings.EqualFold(u.Host, host)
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
