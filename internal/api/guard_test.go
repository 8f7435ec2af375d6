package api

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"ringkeeper/internal/config"
)

func TestWhoMayCall(t *testing.T) {
	open := Guard{
		Allow:      config.Networks{netip.MustParsePrefix("127.0.0.1/32")},
		PurgeAllow: config.Networks{netip.MustParsePrefix("127.0.16.0/24")},
		Hosts:      []string{"xds.internal"},
	}
	locked := open
	locked.Token = func() string { return "secret" }
	const operator, cms, stranger = "127.0.0.1", "127.0.16.5", "127.0.0.9"
	for _, c := range []struct {
		from, request string
		headers       []string
		open, locked  int
	}{
		{operator, "GET /v1/pools", nil, 200, 401},
		{operator, "GET /v1/pools", []string{"Authorization: bearer secret"}, 200, 200},
		{operator, "GET /v1/pools", []string{"Authorization: Bearer wrong"}, 200, 401},
		{operator, "GET /", nil, 200, 200},
		{stranger, "GET /v1/pools", []string{"Authorization: Bearer secret", "X-Forwarded-For: 127.0.0.1"}, 403, 403},
		{stranger, "GET /readyz", []string{"Host: any.example"}, 200, 200},
		{stranger, "PURGE /healthz", nil, 403, 403},
		{cms, "PURGE /a", []string{"Host: www.example.com"}, 200, 200},
		{cms, "POST /v1/purges", []string{"Host: any.example"}, 200, 200},
		{cms, "GET /v1/purges/1", nil, 200, 200},
		{cms, "GET /v1/purges", nil, 403, 403},
		{cms, "DELETE /v1/purges/1", nil, 403, 403},
		{operator, "DELETE /v1/purges/1", nil, 200, 401},
		{cms, "BAN /", []string{"Host: www.example.com"}, 200, 200},
		{cms, "PURGE /a", []string{"Host: www.example.com", "Referer: http://127.0.0.1:10040/a"}, 200, 200},
		{cms, "BAN /", []string{"Origin: http://other.example"}, 403, 403},
		{cms, "REFRESH /a", nil, 403, 403},
		{cms, "GET /a", []string{"X-HTTP-Method-Override: PURGE"}, 403, 403},
		{cms, "POST /v1/purges/1/cancel", nil, 403, 403},
		{cms, "GET /v1/purges/../pools", nil, 403, 403},
		{stranger, "BAN /readyz", nil, 403, 403},
		{operator, "BAN /", []string{"Host: www.example.com"}, 200, 401},
		{cms, "POST /v1/reset", []string{"Authorization: Bearer secret"}, 403, 403},
		{operator, "PURGE /a", []string{"Host: www.example.com"}, 200, 401},

		{operator, "POST /v1/reload", []string{"Origin: http://other.example"}, 403, 403},
		{operator, "POST /v1/reload", []string{"Origin: null"}, 403, 403},
		{operator, "POST /v1/reload", []string{"Origin: http://127.0.0.1:10040", "Sec-Fetch-Site: same-origin"}, 200, 401},
		{cms, "POST /v1/purges", []string{"Origin: http://other.example"}, 403, 403},
		{operator, "GET /v1/pools", []string{"Sec-Fetch-Site: same-site"}, 403, 403},
		{operator, "GET /command/resetorigin", []string{"Referer: http://other.example/"}, 403, 403},
		{operator, "GET /command/resetorigin", []string{"User-Agent: Mozilla/5.0"}, 403, 403},
		{operator, "GET /command/resetorigin", []string{"User-Agent: Mozilla/5.0", "Sec-Fetch-Site: none"}, 200, 401},

		{operator, "GET /v1/pools", []string{"Host: rebound.example:10040"}, 403, 401},
		{operator, "GET /v1/pools", []string{"Host: XDS.internal:10040"}, 200, 401},
		{cms, "PURGE /a", []string{"Host: rebound.example", "Origin: http://rebound.example"}, 403, 403},
	} {
		method, path, _ := strings.Cut(c.request, " ")
		r := httptest.NewRequest(method, "http://127.0.0.1:10040"+path, nil)
		r.RemoteAddr = c.from + ":1234"
		for _, line := range c.headers {
			if name, value, _ := strings.Cut(line, ": "); name == "Host" {
				r.Host = value
			} else {
				r.Header.Set(name, value)
			}
		}
		status := func(g Guard) int {
			if failure, refused := errors.AsType[*Error](g.admit(r)); refused {
				return failure.Status
			}
			return http.StatusOK
		}
		if status(open) != c.open || status(locked) != c.locked {
			t.Errorf("%+v: got %d, and %d with a token", c, status(open), status(locked))
		}
	}
}
