package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"ringkeeper/internal/purge/verify"
	"ringkeeper/test/lab"
)

const hardPurgeVCL = `sub vcl_recv { if (req.method == "PURGE") { return (purge); } }`

const softPurgeVCL = `import purge;
sub vcl_recv { if (req.method == "PURGE") { return (hash); } }
sub soft { if (req.method == "PURGE") { purge.soft(0s, 1h); return (synth(200)); } }
sub vcl_hit { call soft; }
sub vcl_miss { call soft; }
sub vcl_backend_response { set beresp.grace = 1h; }`

// verifyNginx is an nginx whose hosts are each set up in another way. It purges in a location of its
// own, since Debian's module crashes on `proxy_cache_purge PURGE from …` beside proxy_pass.
const verifyNginx = `load_module /usr/lib/nginx/modules/ngx_http_cache_purge_module.so;
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  proxy_cache_path cache keys_zone=zone:1m;
  map $host $scheme_key { nginx-scheme.test $http_x_forwarded_proto; }
  map $host $coding_key { nginx-coding.test $http_accept_encoding; }
  map $host $shown { nginx-silent.test ""; default $upstream_cache_status; }
  proxy_cache_key $host$request_uri$scheme_key$coding_key;
  add_header X-Cache-Status $shown always;
  server {
    listen %[1]s;
    if ($request_method = PURGE) { rewrite ^ /purge last; }
    location = /purge { internal; proxy_cache_purge zone $host$request_uri$scheme_key$coding_key; }
    location / { proxy_pass http://%[2]s; proxy_cache zone; proxy_ignore_headers Vary; }
  }
  server {
    listen %[1]s; server_name nginx-vary.test hidden.test;
    if ($request_method = PURGE) { rewrite ^ /purge last; }
    location = /purge { internal; proxy_cache_purge zone $host$request_uri$scheme_key$coding_key; }
    location / { proxy_pass http://%[2]s; proxy_cache zone; }
  }
}`

// serveUnchanging answers any method with 200, and always with the same body and ETag.
// /private is not to be cached, /b and /slow have no Vary, and /slow arrives two seconds after its Date.
func serveUnchanging(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "max-age=3600")
	if r.URL.Path == "/private" {
		w.Header().Set("Cache-Control", "private")
	}
	if r.URL.Path == "/slow" {
		w.Header().Set("Date", time.Now().UTC().Format(http.TimeFormat))
		time.Sleep(2 * time.Second)
	} else if r.URL.Path != "/b" {
		w.Header().Set("Vary", "Accept-Encoding")
	}
	w.Header().Set("ETag", `"1"`)
	fmt.Fprint(w, "the same")
}

// startVerifyCaches starts caches in front of an origin, and returns their addresses by name.
func (s *scenario) startVerifyCaches(origin string) map[string]string {
	at := map[string]string{}
	for _, name := range []string{"right", "stock", "hashed", "soft", "nginx", "printed-nginx", "ats"} {
		at[name] = s.lab.Addr()
	}
	backend := func(name, addr string) string { return fmt.Sprintf("backend %s { .host = %q; }\n", name, addr) }
	recipe := s.varyRecipe(s.unstartedCache("any"))
	printedVCL := s.printedConfig("varnish", s.file(pool("caches", s.unstartedCache("any"), "purge: true")), "caches")
	printedNginx, err := s.lab.NginxConfig(s.ctx, xdsBinary, recipe, "caches")
	s.must(err)
	atsRules := s.recipe("set-status")

	var starting errgroup.Group
	starting.Go(func() error {
		_, err := s.lab.TrafficServer(s.ctx, "ats", at["ats"], origin, atsRules)
		return err
	})
	starting.Go(func() error {
		_, err := s.lab.NginxWith(s.ctx, "printed-nginx", at["printed-nginx"], origin, printedNginx)
		return err
	})
	for name, vcl := range map[string]string{
		"stock":  "",
		"soft":   softPurgeVCL,
		"hashed": hardPurgeVCL + `sub vcl_hash { hash_data(req.http.X-Forwarded-Proto); }`,
		"right": backend("stock", at["stock"]) + backend("soft", at["soft"]) + printedVCL + `
			sub vcl_backend_fetch {
				if (bereq.http.Host == "soft.test") { set bereq.backend = soft; }
				if (bereq.http.Host == "refilled.test") { set bereq.backend = stock; }
				if (bereq.http.Host == "ruled.test" && bereq.http.X-Site != "news") { return (error(503)); }
			}`,
	} {
		starting.Go(func() error {
			_, err := s.lab.Varnish(s.ctx, name, at[name], "vcl 4.1;\n"+backend("origin", origin)+vcl)
			return err
		})
	}
	s.must(starting.Wait())

	nginx, err := lab.Program("nginx", "nginx-light")
	s.must(err)
	dir := s.TempDir()
	path := filepath.Join(dir, "nginx.conf")
	s.must(lab.Save(path, fmt.Sprintf(verifyNginx, at["nginx"], origin)))
	_, err = s.lab.Start("nginx", nginx, "-e", "stderr", "-p", dir, "-c", path)
	s.must(err)
	s.until("nginx answers", func() bool {
		_, err := lab.Send(s.ctx, at["nginx"], get("/"))
		return err == nil
	})
	return at
}

// verify runs `xds purge --verify`, and returns its output and exit status.
func (s *scenario) verify(args ...string) (string, int) {
	out, err := lab.Output(s.ctx, "", xdsBinary, append([]string{"purge", "--api", s.xds.API, "--verify"}, args...)...)
	if exit, failed := errors.AsType[*exec.ExitError](err); failed {
		return out, exit.ExitCode()
	}
	if err != nil {
		s.Error(err)
	}
	return out, 0
}

func TestVerifyTellsWhichCachesKeptTheirCopyAndWhy(t *testing.T) {
	s := newScenario(t)
	origin := s.member("origin")
	origin.Handle(serveUnchanging)
	at := s.startVerifyCaches(origin.Addr)
	at["origin"], at["nowhere"] = origin.Addr, s.lab.Addr()

	// Each set-up has a pool of its name, and a site whose host is that name and ".test".
	parts := []part{listener("edge", s.edge), listener("inner", s.lab.Addr())}
	addPool := func(name, cache string, settings ...any) {
		parts = append(parts, pool(name, append(settings, entry(fmt.Sprintf("{name: %s, address: %s}", cache, at[cache])))...))
	}
	add := func(name, cache, purge string, siteSettings ...string) {
		addPool(name, cache, "purge: "+purge)
		parts = append(parts, site(name+".test", name, append(siteSettings, "listeners: edge")...))
	}
	addBehind := func(name, front, cache string, settings ...any) {
		addPool(name, cache, settings...)
		parts = append(parts, part{"sites", name, []string{"hosts: " + front + ".test", "listeners: inner", "pool: " + name}})
	}
	add("varnish", "right", "true")
	addBehind("origins", "varnish", "origin")
	add("ruled", "right", "true", "headers: {set: {X-Site: news}}")
	add("stock", "stock", "true")
	add("hashed", "hashed", "true")
	add("soft", "right", "{after: shield}")
	addBehind("shield", "soft", "soft", "purge: true")
	add("refilled", "right", "true")
	addBehind("forgotten", "refilled", "stock")
	add("dead", "nowhere", "true")
	for _, name := range []string{"nginx", "nginx-vary", "nginx-scheme", "nginx-coding", "nginx-silent"} {
		add(name, "nginx", "{ok: [200, 404, 412]}")
	}
	const reduced = "headers: [{match: {headers: {Accept-Encoding: gzip}}, set: {Accept-Encoding: gzip}, last: true}, " +
		"{remove: Accept-Encoding}]"
	add("recipe", "printed-nginx", "{url: {encodings: gzip}}", reduced)
	add("half-recipe", "printed-nginx", "true", reduced)
	add("hidden", "nginx", "{url: {headers: {Accept-Encoding: gzip}}, ok: [200, 404, 412]}", reduced)
	add("ats", "ats", "{ok: [200, 404]}")
	// With the gzip copy stored first, purging it hides the identity copy, which is the first one asked for.
	s.sendTo(at["nginx"], onHost("hidden.test", get("/a", "Accept-Encoding: gzip")))
	s.must(s.xds.Save(s.file(parts...)))
	s.xds.Flags = append(s.xds.Flags, "--allow", "127.0.0.1", "--purge-allow", "127.0.16.0/24")
	s.start()

	var running sync.WaitGroup
	defer running.Wait()
	// Each want is the start of "POOL VERDICT CAUSE: REASON" for one of the results.
	for url, wants := range map[string][]string{
		"varnish.test/a":       {"varnish cleared"},
		"ruled.test/a":         {"ruled cleared"},
		"ats.test/a":           {"ats cleared"},
		"ats.test/slow":        {"ats cleared"},
		"recipe.test/a":        {"recipe cleared"},
		"half-recipe.test/a":   {"half-recipe kept vary"},
		"hidden.test/a":        {"hidden kept"},
		"nginx.test/a":         {"nginx cleared"},
		"nginx.test/b":         {"nginx cleared"},
		"varnish.test/private": {"varnish unknown : the URL is not cached, as it has Cache-Control: private"},
		"stock.test/a":         {"stock kept no_effect"},
		"hashed.test/a":        {"hashed kept scheme_in_key"},
		"soft.test/a":          {"shield kept soft_purge"},
		"refilled.test/a":      {"refilled kept refilled", "forgotten kept no_purge"},
		"nginx-vary.test/a":    {"nginx-vary kept vary"},
		"nginx-scheme.test/a":  {"nginx-scheme kept scheme_in_key"},
		"nginx-coding.test/b":  {"nginx-coding kept encoding_in_key"},
		"nginx-silent.test/a":  {"nginx-silent unknown : nothing in its answers shows a cached copy"},
	} {
		running.Go(func() {
			out, status := s.verify(url, "--json", "--timeout", "25s")
			var report verify.Report
			if err := json.Unmarshal([]byte(out), &report); err != nil {
				t.Errorf("%s: %v in %q", url, err, out)
			}
			var results strings.Builder
			for _, m := range report.Members {
				fmt.Fprintf(&results, "\n%s %s %s: %s", m.Pool, m.Verdict, m.Cause, m.Reason)
			}
			for _, want := range wants {
				if !strings.Contains(results.String(), "\n"+want) {
					t.Errorf("%s: want %q among:%s", url, want, &results)
				}
			}
			right := strings.HasSuffix(wants[0], "cleared")
			if report.Proven != right || (status == 0) != right || !report.Purge.Done {
				t.Errorf("%s: exit status %d for %s", url, status, out)
			}
		})
	}
	for url, want := range map[string]string{
		"varnish.test/text": "\nProven: ",
		"stock.test/text":   "\n  likely cause: it answers the purge with success and removes nothing",
		"dead.test/text":    "dead/nowhere: could not judge: ",
	} {
		running.Go(func() {
			timeout := "25s"
			if strings.HasPrefix(url, "dead") {
				timeout = "100ms"
			}
			if out, _ := s.verify(url, "--timeout", timeout); !strings.Contains(out, want) {
				t.Errorf("%s: want %q in:\n%s", url, want, out)
			}
		})
	}

	_, status := s.verify("varnish.test/a", "varnish.test/b")
	equal(t, "exit status for two URLs", status, 2)
	_, status = s.verify("unclaimed.test/a")
	equal(t, "exit status for a host of no site", status, 1)

	cms := netip.MustParseAddr("127.0.16.5")
	for uri, want := range map[string]int{"/v1/verify": http.StatusForbidden, "/v1/purges": http.StatusBadRequest} {
		got, _ := s.callAPI(lab.Request{Method: http.MethodPost, URI: uri, Body: "{}", From: cms})
		equal(t, "status of "+uri+" for a caller in --purge-allow", got, want)
	}
}
