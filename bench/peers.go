package main

import (
	"fmt"
	"strings"

	"ringkeeper/internal/lab"
)

// proxy starts a proxy at addr that spreads requests over the members.
type proxy func(r *rig, addr string, members []*lab.Member) *lab.Process

func ringkeeper(settings string) proxy {
	return func(r *rig, addr string, members []*lab.Member) *lab.Process {
		_, envoy := r.ringkeeper(poolFile(addr, members, settings))
		return envoy.Process
	}
}

// stockEnvoyFile hashes on host and URI. It takes the listener's IP address and
// port, and the cluster's settings.
const stockEnvoyFile = `node: {id: stock, cluster: stock}
static_resources:
  listeners:
    - address: {socket_address: {address: %s, port_value: %s}}
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: edge
                generate_request_id: false
                http_filters:
                  - {name: router, typed_config: {"@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router}}
                route_config:
                  virtual_hosts:
                    - name: www
                      domains: ["*"]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: main, hash_policy: [{header: {header_name: ":authority"}}, {header: {header_name: ":path"}}]}
  clusters:
    - {name: main, %s}
`

func envoyEndpoints(members []*lab.Member) string {
	return "cluster_name: main, endpoints: [{lb_endpoints: [" +
		each(members, "{endpoint: {address: {socket_address: {address: %[2]s, port_value: %[3]s}}}}, ") + "]}]"
}

func stockEnvoy(policy string) proxy {
	return func(r *rig, addr string, members []*lab.Member) *lab.Process {
		return r.stockEnvoy(addr, policy+", load_assignment: {"+envoyEndpoints(members)+"}")
	}
}

func (r *rig) stockEnvoy(addr, cluster string) *lab.Process {
	ip, port, _ := strings.Cut(addr, ":")
	envoy := must(r.Envoy(r.ctx, r.tools.Envoy, "stock", fmt.Sprintf(stockEnvoyFile, ip, port, cluster), ""))
	check(lab.Accepting(r.ctx, addr))
	return envoy.Process
}

const nginxFile = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events { worker_connections 1024; }
http {
  access_log off; keepalive_requests 10000000;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  upstream main { hash $host$request_uri consistent; %s keepalive 64; keepalive_requests 10000000; }
  server { listen %s; location / { proxy_pass http://main; proxy_http_version 1.1; proxy_set_header Connection ""; } }
}
`

func nginx(r *rig, addr string, members []*lab.Member) *lab.Process {
	path := must(r.WriteFile("nginx.conf", fmt.Sprintf(nginxFile, each(members, "server %[2]s:%[3]s; "), addr)))
	return r.listening(addr, must(lab.Program("nginx", "nginx-light")), "-e", "stderr", "-p", r.Dir, "-c", path)
}

const haproxyFile = `global
  nbthread 1
  maxconn 1000
listen main
  mode http
  bind %s
  timeout connect 3s
  timeout client 30s
  timeout server 30s
  http-reuse always
  balance uri whole
  hash-type consistent
%s`

// haproxy is at its best: each member keeps its id, and has the most points allowed.
func haproxy(r *rig, addr string, members []*lab.Member) *lab.Process {
	var servers strings.Builder
	for _, m := range members {
		fmt.Fprintf(&servers, "  server %s %s id %s weight 256\n", m.Name, m.Addr, strings.TrimLeft(m.Name, "m"))
	}
	path := must(r.WriteFile("haproxy.cfg", fmt.Sprintf(haproxyFile, addr, &servers)))
	return r.listening(addr, must(lab.Program("haproxy", "haproxy")), "-db", "-f", path)
}

// varnish takes a director, the arguments of its add_backend after the first, and its pick.
func varnish(director, weight, pick string) proxy {
	return func(r *rig, addr string, members []*lab.Member) *lab.Process {
		vcl := "vcl 4.1;\nimport directors;\n" + each(members, "backend %[1]s { .host = %[2]q; .port = %[3]q; }\n") +
			"sub vcl_init {\nnew d = directors." + director + "();\n" + each(members, "d.add_backend(%[1]s"+weight+");\n") + "}\n" +
			"sub vcl_recv { set req.backend_hint = d.backend(" + pick + "); return (pass); }\n"
		return must(r.Varnish(r.ctx, "varnish", addr, vcl))
	}
}

func (r *rig) listening(addr, program string, args ...string) *lab.Process {
	p := must(r.Start(program, program, args...))
	if err := lab.Accepting(r.ctx, addr); err != nil {
		check(fmt.Errorf("%w\n%s", err, p.Log()))
	}
	return p
}
