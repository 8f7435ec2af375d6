package e2e

import (
	"fmt"
	"net/http"

	"ringkeeper/test/lab"
)

func varnishConfigs() []ownConfig {
	const member, gzip = "Cookie: member=1", "Accept-Encoding: gzip"
	page := []lab.Request{get("/page")}
	anyone := []lab.Request{get("/page"), get("/page", member)}
	return []ownConfig{
		{
			name: "paywall in vcl_hit", requests: anyone,
			own: `sub vcl_recv { return (hash); }
				sub vcl_hit { if (!req.http.Cookie) { return (synth(403)); } }
				sub vcl_miss { if (!req.http.Cookie) { return (synth(403)); } }
				sub vcl_synth { return (deliver); }`,
		},
		{
			name: "customers pass in vcl_hit", requests: anyone,
			own: `sub vcl_recv { return (hash); }
				sub vcl_hit { if (req.http.Cookie && obj.http.X-Guests-Only) { return (pass); } }
				sub vcl_backend_response { set beresp.http.X-Guests-Only = "1"; }`,
		},
		{
			name: "hits and misses marked", requests: page,
			own: `sub vcl_hit { set req.http.X-Way += "hit"; } sub vcl_miss { set req.http.X-Way += "miss"; }
				sub vcl_deliver { set resp.http.X-Way = req.http.X-Way; set resp.http.X-Stored = obj.hits > 0; }`,
		},
		{
			name: "every status stored", requests: append(page, get("/missing")),
			own:    `sub vcl_backend_response { set beresp.ttl = 1h; return (deliver); }`,
			origin: onlyFor("/missing", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNotFound) }),
		},
		{
			name: "user context", requests: append(anyone, get("/page", "Cookie: member=2")),
			own: `sub vcl_recv {
					if (req.restarts == 0 && req.http.X-Context) { return (synth(400)); }
					if (req.restarts == 0 && req.http.Cookie) {
						set req.http.X-Wanted = req.url;
						set req.url = "/context";
						set req.http.Accept = "application/vnd.fos.user-context-hash";
					} else if (req.http.X-Wanted) {
						set req.url = req.http.X-Wanted;
						unset req.http.Accept;
					}
					return (hash);
				}
				sub vcl_backend_response { set beresp.do_stream = false; }
				sub vcl_deliver {
					if (req.restarts == 0 && resp.http.X-Context) { set req.http.X-Context = resp.http.X-Context; return (restart); }
				}`,
			origin: func(w http.ResponseWriter, r *http.Request) {
				w.Header().Set("Vary", "X-Context")
				w.Header().Set("X-For", r.Header.Get("X-Context"))
				if r.URL.Path == "/context" {
					withHeaders("Cache-Control: no-store", "X-Context: "+r.Header.Get("Cookie"))(w, r)
				}
			},
		},
		{
			name: "rewrites that are not idempotent", requests: []lab.Request{get("/a?y=1&x=2"), get("/a?x=2&y=1")},
			own: `import std; sub vcl_recv { set req.url = "/site" + std.querysort(req.url); set req.http.Host = "x." + req.http.Host; }`,
		},
		{
			name: "a redirect in vcl_recv", requests: []lab.Request{get("/inner"), get("/outer")},
			own: `sub vcl_recv { if (req.url == "/inner") { return (synth(301)); } if (req.url == "/outer") { set req.url = "/inner"; } }
				sub vcl_synth { set resp.http.Location = "/outer"; return (deliver); }`,
		},
		{
			name: "devices hashed", requests: []lab.Request{get("/page", "User-Agent: phone"), get("/page", "User-Agent: desk")},
			own: `sub vcl_recv { set req.http.X-Device = req.http.User-Agent; unset req.http.User-Agent; }
				sub vcl_hash { hash_data(req.http.X-Device); }`,
			origin: func(w http.ResponseWriter, r *http.Request) { w.Header().Set("X-For", r.Header.Get("X-Device")) },
		},
		{
			name: "groups from a cookie that is removed", requests: anyone,
			own: `sub vcl_recv {
					set req.http.X-Group = "guest";
					if (req.http.Cookie) { set req.http.X-Group = "member"; }
					unset req.http.Cookie;
				}`,
			origin: func(w http.ResponseWriter, r *http.Request) {
				withHeaders("Vary: X-Group", "X-For: "+r.Header.Get("X-Group"))(w, r)
			},
		},
		{
			name: "ESI", requests: page,
			own:    `sub vcl_backend_response { set beresp.do_esi = true; set beresp.do_gzip = true; }`,
			origin: onlyFor("/page", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, `<esi:include src="/part"/>`) }),
		},
		{
			name: "compression and ranges", size: 5000,
			requests: []lab.Request{get("/page"), get("/page", gzip), get("/page", "Range: bytes=0-20"), withMethod("HEAD", get("/page"))},
			own:      `sub vcl_backend_response { set beresp.do_gzip = true; set beresp.do_stream = false; }`,
		},
		{
			name: "a default probe", requests: page,
			own: `probe default { .url = "` + lab.HealthPath + `"; .interval = 100ms; .window = 1; .threshold = 1; .initial = 1; }`,
		},
		{
			name: "sessions and retries", requests: append(anyone, get("/login")),
			own:    `sub vcl_backend_fetch { set bereq.http.X-Try = bereq.retries; } sub vcl_backend_response { set beresp.http.X-Try = bereq.http.X-Try; }`,
			origin: onlyFor("/login", withHeaders("Set-Cookie: session=1")),
		},
		{
			name: "a lifetime set in VCL", requests: page, brief: get("/brief"),
			own: `sub vcl_backend_response { set beresp.grace = 0s; if (bereq.url == "/brief") { set beresp.ttl = 3s; } }`,
		},
	}
}
