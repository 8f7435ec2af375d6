package e2e

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

func TestTiersTellTheOriginTheClientsSchemeAndAddress(t *testing.T) {
	s := newScenario(t)
	tiers := s.tiers()
	authority := s.authority()
	secure := s.lab.Addr()
	id := s.issue(authority, www)
	s.must(s.xds.Apply(s.ctx, strings.NewReplacer(
		"\nlisteners:\n",
		fmt.Sprintf("\nlisteners:\n  secure: {address: %s, tls: {cert: %s, key: %s}}\n", secure, id.CertFile,
			id.KeyFile),
		"listeners: edge", "listeners: [edge, secure]",
	).Replace(tiers.Text)))
	for _, origin := range tiers.Origins {
		origin.Handle(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Query().Has("vary") {
				w.Header().Set("Vary", "Accept-Language")
			}
			if r.Header.Get("X-Forwarded-Proto") != "https" {
				w.Header().Set("Cache-Control", "max-age=3600")
				http.Redirect(w, r, "https://"+r.Host+r.RequestURI, http.StatusMovedPermanently)
				return
			}
			hops := strings.Split(r.Header.Get("X-Forwarded-For"), ",")
			w.Header().Set("X-Seen", r.Header.Get("X-Real-IP")+" "+strings.TrimSpace(hops[len(hops)-5]))
			tiers.ServeOrigin(w, r)
		})
	}
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(loopback(7), 0))}
	https := &http.Transport{
		TLSClientConfig: &tls.Config{RootCAs: authority.Roots()},
		DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
			return dialer.DialContext(ctx, network, secure)
		},
	}
	defer https.CloseIdleConnections()

	for _, uri := range []string{"/page", "/page?vary"} {
		for range 10 { // enough to meet one front twice, whichever each request goes to
			forged := get(uri, "X-Forwarded-Proto: https")
			equal(s, uri+" over http", s.send(forged).Status, http.StatusMovedPermanently)
			forged = get(uri, "X-Forwarded-Proto: http", "X-Forwarded-For: 127.0.0.99", "X-Real-IP: 127.0.0.99")
			response := s.sendOver(https, forged)
			equal(s, uri+" over https", response.Status, http.StatusOK)
			equal(s, uri+": client address at the origin", response.Header.Get("X-Seen"), "127.0.16.7 127.0.16.7")
		}
		equal(s, "fetches over https", tiers.Fetches(uri), 1)

		body := tiers.Change(uri)
		s.run("purge", lab.Request{Host: www, URI: uri}.URL())
		for range 10 {
			equal(s, "over https, after a purge of the http URL", s.sendOver(https, get(uri)).Body, body)
		}
	}
}
