package e2e

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	grpchealth "google.golang.org/grpc/health"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/status"

	"ringkeeper/test/lab"
)

const grpcContentType = "Content-Type: application/grpc"

// sendRaw sends bytes to the default listener, and returns the status and body of the answer.
func (s *scenario) sendRaw(request string) (int, string) {
	s.Helper()
	conn, err := net.Dial("tcp", s.edge)
	s.must(err)
	defer conn.Close()
	s.must(conn.SetDeadline(time.Now().Add(lab.Timeout)))
	_, err = io.WriteString(conn, request)
	s.must(err)
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	s.must(err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	s.must(err)
	return response.StatusCode, string(body)
}

func TestProxyAnswersKeepTheirStatusWhateverTheContentType(t *testing.T) {
	s := newScenario(t)
	live, dead, hung := s.member("live"), s.member("dead"), s.member("hung")
	dead.Die()
	hung.Set(lab.Hang)
	s.serve(pool("live", live), pool("dead", dead, noExclusion),
		pool("hung", hung, noExclusion, "retries: 0", "timeouts: {receive: 50ms}"),
		site(www, "live", `routes: [{match: {prefix: /dead}, pool: dead}, {match: {prefix: /hung}, pool: hung},
      {match: {prefix: /stripped}, pool: dead, headers: {remove: content-type}}]`),
		part{"sites", "partial", []string{"hosts: partial.test", "routes: [{match: {prefix: /only}, pool: live}]"}})

	for name, c := range map[string]struct {
		request lab.Request
		want    int
	}{
		"a refusing member":         {get("/dead"), http.StatusServiceUnavailable},
		"a timeout":                 {get("/hung"), http.StatusGatewayTimeout},
		"a rule removes the header": {get("/stripped"), http.StatusServiceUnavailable},
		"a host in capitals": {
			lab.Request{Host: "WWW.example.com", URI: "/dead"}, http.StatusServiceUnavailable,
		},
		"HEAD":                        {withMethod("HEAD", get("/dead")), http.StatusServiceUnavailable},
		"a POST that is no gRPC call": {withMethod("POST", get("/dead")), http.StatusServiceUnavailable},
		"a GET that takes trailers":   {get("/dead", "TE: trailers"), http.StatusServiceUnavailable},
		"no site":                     {lab.Request{Host: "nobody.test", URI: "/"}, http.StatusNotFound},
		"no route":                    {lab.Request{Host: "partial.test", URI: "/"}, http.StatusNotFound},
		"an uncommon method":          {withMethod("BREW", get("/")), http.StatusBadRequest},
		"refused before routing":      {get("/a#fragment"), http.StatusBadRequest},
		"a member's own answer":       {get("/"), http.StatusOK},
	} {
		for _, contentType := range []string{
			grpcContentType, grpcContentType + "+proto", grpcContentType + ";v=1", grpcContentType + "-web",
		} {
			request := c.request
			request.Header = append([]string{contentType}, request.Header...)
			response := s.send(request)
			equal(s, name+", "+contentType, response.Status, c.want)
			equal(s, name+": headers left over",
				response.Header.Get("grpc-status")+response.Header.Get("x-ringkeeper-status"), "")
		}
	}
	equal(s, "the member's Content-Type", s.echo(get("/", grpcContentType)).Header.Get("Content-Type"),
		"application/grpc")
}

func TestACacheDoesNotStoreProxyErrors(t *testing.T) {
	s := newScenario(t)
	origin := s.member("origin")
	s.serve(pool("origin", origin, noExclusion))
	cache := s.lab.Addr()
	behind := netip.MustParseAddrPort(s.edge)
	vcl := fmt.Sprintf("vcl 4.1;\nbackend proxy { .host = \"%s\"; .port = \"%d\"; }\n", behind.Addr(), behind.Port())
	_, err := s.lab.Varnish(s.ctx, "cache", cache, vcl)
	s.must(err)

	origin.Die()
	response, err := lab.Send(s.ctx, cache, get("/page", grpcContentType))
	s.must(err)
	equal(s, "status while the origin is dead", response.Status, http.StatusServiceUnavailable)

	s.must(origin.Revive())
	response, err = lab.Send(s.ctx, cache, get("/page"))
	s.must(err)
	equal(s, "the page afterwards", response.Body, "origin\n")
}

func TestGRPCCallsPassThrough(t *testing.T) {
	s := newScenario(t)
	address := s.lab.Addr()
	socket, err := net.Listen("tcp", address)
	s.must(err)
	server, service := grpc.NewServer(), grpchealth.NewServer()
	healthv1.RegisterHealthServer(server, service)
	go func() { _ = server.Serve(socket) }() // ends with Stop
	defer server.Stop()
	s.serve(pool("api", entry(address), "protocol: http2", noExclusion))

	conn, err := grpc.NewClient("passthrough:///"+s.edge, grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithAuthority(www))
	s.must(err)
	defer conn.Close()
	client := healthv1.NewHealthClient(conn)
	ctx, cancel := context.WithTimeout(s.ctx, lab.Timeout)
	defer cancel()

	stream, err := client.Watch(ctx, &healthv1.HealthCheckRequest{})
	s.must(err)
	first, err := stream.Recv()
	s.must(err)
	service.Shutdown()
	second, err := stream.Recv()
	s.must(err)
	equal(s, "a stream's messages", []string{first.GetStatus().String(), second.GetStatus().String()},
		[]string{"SERVING", "NOT_SERVING"})

	_, err = client.Check(ctx, &healthv1.HealthCheckRequest{Service: "unknown"})
	equal(s, "the member's own error", status.Code(err), codes.NotFound)

	server.Stop()
	_, err = client.Check(ctx, &healthv1.HealthCheckRequest{})
	equal(s, "the proxy's error", status.Code(err), codes.Unavailable)
	s.contains("its message, which only an answer in gRPC has", status.Convert(err).Message(), "upstream connect error")
}

func TestUpgradeHeadersAndHTTP10ClientsAreServed(t *testing.T) {
	s := newScenario(t)
	named, rest := s.member("named"), s.member("rest")
	file := []part{pool("named", named), pool("rest", rest), site(www, "named")}
	s.serve(file...)

	for _, offer := range []string{"TLS/1.2", "tls/1.3, TLS/1.2", "h2c", "SPDY/3.1", "websocked", "websockets", "x"} {
		got := s.echo(get("/", "Connection: Upgrade", "Upgrade: "+offer))
		equal(s, "the member's Upgrade for "+offer, got.Header.Get("Upgrade"), "")
	}
	named.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Offer", r.Header.Get("Upgrade"))
		w.Header().Set("Cache-Control", "max-age=100")
		fmt.Fprint(w, "an ordinary page")
	})
	for _, offer := range []string{"WebSocket", "TLS/1.2, WebSocket"} {
		for _, contentType := range []string{"Content-Type: text/plain", grpcContentType} {
			response := s.send(get("/", "Connection: Upgrade", "Upgrade: "+offer, contentType))
			equal(s, "the member's Upgrade for "+offer, response.Header.Get("X-Offer"), "WebSocket")
			equal(s, "status of a declined WebSocket", response.Status, http.StatusBadGateway)
			equal(s, "its Cache-Control", response.Header.Get("Cache-Control"), "no-store")
		}
	}

	const hostless = "GET /check HTTP/1.0\r\n" + lab.EchoHeader + ": 1\r\n\r\n"
	code, _ := s.sendRaw(hostless)
	equal(s, "status without a site for any host", code, http.StatusNotFound)
	s.edit(append(file, site("*", "rest"))...)
	code, body := s.sendRaw(hostless)
	equal(s, "status with one", code, http.StatusOK)
	var got lab.Echo
	s.must(json.Unmarshal([]byte(body), &got))
	equal(s, "the member's Host and URI", got.Host+got.URI, "unknown.invalid/check")
	equal(s, "requests at the site for any host", rest.Requests(), 1)
	code, _ = s.sendRaw("GET / HTTP/1.1\r\n\r\n")
	equal(s, "status of HTTP/1.1 with no Host", code, http.StatusBadRequest)
}

func TestUncommonMethodsPassOnlyByARouteThatNamesThem(t *testing.T) {
	s := newScenario(t)
	pages, commands := s.member("pages"), s.member("commands")
	s.serve(pool("pages", pages), pool("commands", commands), site("other.test", "pages"),
		site(www, "pages", "routes: [{match: {methods: [BAN, PUT], client: 127.0.9.1}, pool: commands}]"))
	trusted := func(r lab.Request) lab.Request {
		r.From = netip.MustParseAddr("127.0.9.1")
		return r
	}
	equal(s, "BAN", s.send(trusted(withMethod("BAN", get("/")))).Member(), "commands")
	equal(s, "PUT", s.send(trusted(withMethod("PUT", get("/")))).Member(), "commands")
	equal(s, "the member's method", s.echo(trusted(withMethod("BAN", get("/")))).Method, "BAN")
	for _, method := range []string{"GET", "PUT", "PROPFIND", "PURGE", "M-SEARCH"} {
		equal(s, method+" from another client", s.send(withMethod(method, get("/"))).Member(), "pages")
	}

	equal(s, "where BAN goes", s.predicted(keys(1), "-X", "BAN", "--client", "127.0.9.1")[0], "commands")
	_, err := lab.Output(s.ctx, "", xdsBinary, "where", "-X", "BAN", www+"/", "--api", s.xds.API)
	s.contains("where BAN from another client goes", fmt.Sprint(err), "so it gets 400")

	before := pages.Requests()
	for name, request := range map[string]lab.Request{
		"BAN from another client": withMethod("BAN", get("/")),
		"BAN on another site":     trusted(lab.Request{Method: "BAN", Host: "other.test", URI: "/"}),
		"BAN with capitals":       {Method: "BAN", Host: "WWW.example.com", URI: "/"},
		"an unnamed method":       trusted(withMethod("BREW", get("/"))),
		"a method in lower case":  withMethod("get", get("/")),
	} {
		equal(s, name, s.send(request).Status, http.StatusBadRequest)
	}
	equal(s, "refused requests at the member", pages.Requests(), before)
}
