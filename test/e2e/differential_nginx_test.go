package e2e

import (
	"fmt"
	"net/http"
	"strings"

	"ringkeeper/test/lab"
)

func nginxConfigs() []ownConfig {
	const (
		member = "Cookie: member=1"
		caches = "include ringkeeper-location.conf; proxy_pass http://ORIGIN;"
	)
	page := []lab.Request{get("/page")}
	downloads := []lab.Request{get("/download", member), get("/download")}
	redirectTo := func(target string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path != "/download" || r.Header.Get("X-Store") != "":
			case r.Header.Get("Cookie") == "":
				w.Header().Set("Cache-Control", "no-store")
				w.WriteHeader(http.StatusForbidden)
			default:
				withHeaders("Cache-Control: ", "X-Accel-Redirect: "+target)(w, r)
			}
		}
	}
	return []ownConfig{
		{
			name: "a private download", requests: downloads, refetched: 1,
			server: "location /private/ { internal; " + caches + " }", origin: redirectTo("/private/file"),
		},
		{
			name: "a private download by name", requests: downloads, refetched: 1,
			server: "location @store { include ringkeeper-location.conf; proxy_pass http://store; proxy_set_header X-Store 1; }",
			http:   "upstream store { server ORIGIN; }",
			origin: redirectTo("@store"),
		},
		{
			name: "members rewritten to their own location", requests: []lab.Request{get("/page", member), get("/page")}, refetched: 1,
			server: "location /members/ { internal; " + caches + " }", own: "if ($cookie_member) { rewrite ^ /members$uri last; }",
		},
		{
			name: "server-side includes", requests: page, refetched: 1, own: "ssi on;",
			origin: onlyFor("/page", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `<!--# include virtual="/part" -->`) }),
		},
		{
			name: "filters on every response", requests: page,
			server: "sub_filter edition 'first edition'; charset koi8-r; userid on; userid_service 1;",
			own:    "userid off;",
		},
		{name: "compression", requests: []lab.Request{get("/page"), get("/page", "Accept-Encoding: gzip")}, size: 5000, server: "gzip on;"},
		{
			name: "a capture in server_name", requests: page,
			server: `server_name "~^(\w+)\.example\.com$"; set $site $1;`, own: `add_header X-Site "$site $1";`,
		},
		{name: "two uses before storing", requests: page, own: "proxy_cache_min_uses 2;"},
		{
			name: "limits", requests: []lab.Request{get("/large", "Range: bytes=0-99")}, size: 3 << 20,
			server: "limit_rate 10k; proxy_force_ranges on;",
			origin: func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Content-Length", fmt.Sprint(len("edition 0 of "+r.RequestURI)+3<<20))
			},
			own: "limit_rate 0;",
		},
		{
			name: "large headers", requests: page, origin: withHeaders("X-Large: " + strings.Repeat("x", 6000)),
			own: "proxy_buffer_size 16k; proxy_buffers 4 16k; proxy_busy_buffers_size 32k;",
		},
		{
			name: "the origin's lifetimes ignored", requests: page, origin: withHeaders("Cache-Control: max-age=0"),
			own: "proxy_ignore_headers Cache-Control Expires; proxy_cache_valid 1h;", flags: []string{"--valid=1h"},
		},
		{
			name: "two lines of Cache-Control", requests: page, brief: get("/brief"),
			origin: onlyFor("/brief", withHeaders("Cache-Control: max-age=3600", "Cache-Control: max-age=3")),
		},
		{
			name: "a lifetime for each location", requests: page, brief: get("/brief"),
			server: "location /brief { " + caches + " proxy_cache_valid 3s; }", own: "proxy_cache_valid 1h;",
			origin: onlyFor("/brief", withHeaders("Cache-Control: ")),
		},
		{
			name: "stale if error", requests: page, brief: get("/brief"), thenFails: true,
			origin: onlyFor("/brief", withHeaders("Cache-Control: max-age=3, stale-if-error=600")),
			own:    "proxy_next_upstream error http_500;",
		},
		{
			name: "redirects rewritten", requests: []lab.Request{get("/moved")}, server: "proxy_redirect / /site/; absolute_redirect off;",
			origin: onlyFor("/moved", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Location", "/there")
				w.WriteHeader(http.StatusMovedPermanently)
			}),
		},
	}
}
