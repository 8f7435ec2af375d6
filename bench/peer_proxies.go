package main

import (
	"fmt"
	"strings"

	"ringkeeper/test/lab"
)

// proxy starts a proxy at addr that spreads requests over the members.
type proxy func(e *env, addr string, members []*lab.Member) *lab.Process

// ringkeeper is xds and an Envoy, with further settings for the pool.
func ringkeeper(settings string) proxy {
	return func(e *env, addr string, members []*lab.Member) *lab.Process {
		_, envoy := e.ringkeeper(poolFile(addr, members, settings))
		return envoy.Process
	}
}

// stockEnvoyFile takes the listener's IP address and port, its source of routes, and the cluster's settings.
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
                %s
  clusters:
    - {name: main, %s}
`

// stockRouting hashes on host and URI.
const stockRouting = `route_config: {virtual_hosts: [{name: www, domains: ["*"], routes: [{
                  match: {prefix: /},
                  route: {cluster: main, hash_policy: [{header: {header_name: ":authority"}}, {header: {header_name: ":path"}}]}}]}]}`

func envoyEndpoints(members []*lab.Member) string {
	return "cluster_name: main, endpoints: [{lb_endpoints: [" +
		formatMembers(members, "{endpoint: {address: {socket_address: {address: %[2]s, port_value: %[3]s}}}}, ") + "]}]"
}

func stockEnvoy(policy string) proxy {
	return func(e *env, addr string, members []*lab.Member) *lab.Process {
		return e.stockEnvoy(addr, policy+", load_assignment: {"+envoyEndpoints(members)+"}")
	}
}

func (e *env) stockEnvoy(addr, cluster string) *lab.Process {
	return e.stockEnvoyRouting(addr, stockRouting, cluster)
}

func (e *env) stockEnvoyRouting(addr, routing, cluster string) *lab.Process {
	ip, port, _ := strings.Cut(addr, ":")
	envoy := must(e.Envoy(e.ctx, e.tools.Envoy, "stock", fmt.Sprintf(stockEnvoyFile, ip, port, routing, cluster), ""))
	check(lab.Accepting(e.ctx, addr))
	return envoy.Process
}

const nginxServers = `keepalive_requests 10000000;
upstream main { hash $host$request_uri consistent; %s keepalive 64; keepalive_requests 10000000; }
server {
  listen %s;
  location / { proxy_pass http://main; proxy_http_version 1.1; proxy_set_header Connection ""; }
}
`

func nginx(e *env, addr string, members []*lab.Member) *lab.Process {
	return must(e.NginxServers(e.ctx, "nginx", addr, fmt.Sprintf(nginxServers, formatMembers(members, "server %[2]s:%[3]s; "), addr)))
}

const haproxyFile = `listen main
  mode http
  bind %s
  timeout connect 3s
  timeout client 30s
  timeout server 30s
  http-reuse always
  balance uri whole
  hash-type consistent
%s`

func haproxy(e *env, addr string, members []*lab.Member) *lab.Process {
	return e.haproxy(addr, members, "")
}

// haproxy is set up for its best placement: each member keeps its id, and has the most points allowed.
func (e *env) haproxy(addr string, members []*lab.Member, directive string) *lab.Process {
	var servers strings.Builder
	fmt.Fprintln(&servers, " ", directive)
	for _, m := range members {
		fmt.Fprintf(&servers, "  server %s %s id %s weight 256\n", m.Name, m.Addr, m.Name[1:])
	}
	return must(e.HAProxy(e.ctx, addr, fmt.Sprintf(haproxyFile, addr, &servers)))
}

// varnish takes the name of a director, any further arguments of its add_backend method,
// and the arguments of its backend method.
func varnish(director, weight, pick string) proxy {
	return func(e *env, addr string, members []*lab.Member) *lab.Process {
		vcl := "vcl 4.1;\nimport directors;\n" +
			formatMembers(members, "backend %[1]s { .host = %[2]q; .port = %[3]q; }\n") +
			"sub vcl_init {\nnew d = directors." + director + "();\n" +
			formatMembers(members, "d.add_backend(%[1]s"+weight+");\n") + "}\n" +
			"sub vcl_recv { set req.backend_hint = d.backend(" + pick + "); return (pass); }\n"
		return must(e.Varnish(e.ctx, "varnish", addr, vcl))
	}
}

// listening starts a program, and waits until it accepts connections at addr.
func (e *env) listening(addr, program string, args ...string) *lab.Process {
	p := must(e.Start(program, program, args...))
	if err := lab.Accepting(e.ctx, addr); err != nil {
		check(fmt.Errorf("%w\n%s", err, p.Log()))
	}
	return p
}
