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

	"ringkeeper/internal/lab"
)

const claimsGRPC = "Content-Type: application/grpc"

// sendRaw sends bytes to the default listener, and returns the status and body of the answer.
func (s *scenario) sendRaw(request string) (int, string) {
	s.Helper()
	conn, err := net.Dial("tcp", s.edge)
	s.must(err)
	defer conn.Close()
	s.must(conn.SetDeadline(time.Now().Add(lab.Patience)))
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
	s.serve(pool("live", live), pool("dead", dead, unwatched), pool("hung", hung, unwatched, "retries: 0", "timeouts: {receive: 50ms}"),
		site(www, "live", `routes: [{match: {prefix: /dead}, pool: dead}, {match: {prefix: /hung}, pool: hung},
      {match: {prefix: /stripped}, pool: dead, headers: {remove: content-type}}]`),
		part{"sites", "partial", []string{"hosts: partial.test", "routes: [{match: {prefix: /only}, pool: live}]"}})

	for name, c := range map[string]struct {
		request lab.Request
		want    int
	}{
		"a refusing member":           {get("/dead"), http.StatusServiceUnavailable},
		"a timeout":                   {get("/hung"), http.StatusGatewayTimeout},
		"a rule removes the header":   {get("/stripped"), http.StatusServiceUnavailable},
		"a host in capitals":          {lab.Request{Host: "WWW.example.com", URI: "/dead"}, http.StatusServiceUnavailable},
		"HEAD":                        {as("HEAD", get("/dead")), http.StatusServiceUnavailable},
		"a POST that is no gRPC call": {as("POST", get("/dead")), http.StatusServiceUnavailable},
		"a GET that takes trailers":   {get("/dead", "TE: trailers"), http.StatusServiceUnavailable},
		"no site":                     {lab.Request{Host: "nobody.test", URI: "/"}, http.StatusNotFound},
		"no route":                    {lab.Request{Host: "partial.test", URI: "/"}, http.StatusNotFound},
		"an uncommon method":          {as("BREW", get("/")), http.StatusBadRequest},
		"refused before routing":      {get("/a#fragment"), http.StatusBadRequest},
		"a member's own answer":       {get("/"), http.StatusOK},
	} {
		for _, contentType := range []string{claimsGRPC, claimsGRPC + "+proto", claimsGRPC + ";v=1", claimsGRPC + "-web"} {
			request := c.request
			request.Header = append([]string{contentType}, request.Header...)
			response := s.send(request)
			s.equal(name+", "+contentType, response.Status, c.want)
			s.equal(name+": headers left over", response.Header.Get("grpc-status")+response.Header.Get("x-ringkeeper-status"), "")
		}
	}
	s.equal("the member's Content-Type", s.echo(get("/", claimsGRPC)).Header.Get("Content-Type"), "application/grpc")
}

func TestACacheStoresNoAnswerOfAProxy(t *testing.T) {
	s := newScenario(t)
	origin := s.member("origin")
	s.serve(pool("origin", origin, unwatched))
	cache, behind := s.lab.Addr(), netip.MustParseAddrPort(s.edge)
	vcl := fmt.Sprintf("vcl 4.1;\nbackend proxy { .host = \"%s\"; .port = \"%d\"; }\n", behind.Addr(), behind.Port())
	_, err := s.lab.Varnish(s.ctx, "cache", cache, vcl)
	s.must(err)

	origin.Die()
	response, err := lab.Send(s.ctx, cache, get("/page", claimsGRPC))
	s.must(err)
	s.equal("status while the origin is dead", response.Status, http.StatusServiceUnavailable)

	s.must(origin.Revive())
	response, err = lab.Send(s.ctx, cache, get("/page"))
	s.must(err)
	s.equal("the page afterwards", response.Body, "origin\n")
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
	s.serve(pool("api", entry(address), "protocol: http2", unwatched))

	conn, err := grpc.NewClient("passthrough:///"+s.edge, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithAuthority(www))
	s.must(err)
	defer conn.Close()
	client := healthv1.NewHealthClient(conn)
	ctx, cancel := context.WithTimeout(s.ctx, lab.Patience)
	defer cancel()

	stream, err := client.Watch(ctx, &healthv1.HealthCheckRequest{})
	s.must(err)
	first, err := stream.Recv()
	s.must(err)
	service.Shutdown()
	second, err := stream.Recv()
	s.must(err)
	s.equal("a stream's messages", []string{first.GetStatus().String(), second.GetStatus().String()}, []string{"SERVING", "NOT_SERVING"})

	_, err = client.Check(ctx, &healthv1.HealthCheckRequest{Service: "unknown"})
	s.equal("the member's own error", status.Code(err), codes.NotFound)

	server.Stop()
	_, err = client.Check(ctx, &healthv1.HealthCheckRequest{})
	s.equal("the proxy's error", status.Code(err), codes.Unavailable)
	s.contains("its message, which only an answer in gRPC has", status.Convert(err).Message(), "upstream connect error")
}

func TestProtocolOffersAndOldClientsAreServed(t *testing.T) {
	s := newScenario(t)
	named, rest := s.member("named"), s.member("rest")
	file := []part{pool("named", named), pool("rest", rest), site(www, "named")}
	s.serve(file...)

	for _, offer := range []string{"TLS/1.2", "tls/1.3, TLS/1.2", "h2c", "SPDY/3.1", "websocked", "websockets", "x"} {
		got := s.echo(get("/", "Connection: Upgrade", "Upgrade: "+offer))
		s.equal("the member's Upgrade for "+offer, got.Header.Get("Upgrade"), "")
	}
	named.Handle(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Offer", r.Header.Get("Upgrade"))
		w.Header().Set("Cache-Control", "max-age=100")
		fmt.Fprint(w, "an ordinary page")
	})
	for _, offer := range []string{"WebSocket", "TLS/1.2, WebSocket"} {
		for _, contentType := range []string{"Content-Type: text/plain", claimsGRPC} {
			response := s.send(get("/", "Connection: Upgrade", "Upgrade: "+offer, contentType))
			s.equal("the member's Upgrade for "+offer, response.Header.Get("X-Offer"), "WebSocket")
			s.equal("status of a declined WebSocket", response.Status, http.StatusBadGateway)
			s.equal("its Cache-Control", response.Header.Get("Cache-Control"), "no-store")
		}
	}

	const hostless = "GET /check HTTP/1.0\r\n" + lab.EchoHeader + ": 1\r\n\r\n"
	code, _ := s.sendRaw(hostless)
	s.equal("status without a site for any host", code, http.StatusNotFound)
	s.edit(append(file, site("*", "rest"))...)
	code, body := s.sendRaw(hostless)
	s.equal("status with one", code, http.StatusOK)
	var got lab.Echo
	s.must(json.Unmarshal([]byte(body), &got))
	s.equal("the member's Host and URI", got.Host+got.URI, "unknown.invalid/check")
	s.equal("requests at the site for any host", rest.Requests(), 1)
	code, _ = s.sendRaw("GET / HTTP/1.1\r\n\r\n")
	s.equal("status of HTTP/1.1 with no Host", code, http.StatusBadRequest)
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
	s.equal("BAN", s.send(trusted(as("BAN", get("/")))).Member(), "commands")
	s.equal("PUT", s.send(trusted(as("PUT", get("/")))).Member(), "commands")
	s.equal("the member's method", s.echo(trusted(as("BAN", get("/")))).Method, "BAN")
	for _, method := range []string{"GET", "PUT", "PROPFIND", "PURGE", "M-SEARCH"} {
		s.equal(method+" from another client", s.send(as(method, get("/"))).Member(), "pages")
	}

	s.equal("where BAN goes", s.predicted(keys(1), "-X", "BAN", "--client", "127.0.9.1")[0], "commands")
	_, err := lab.Output(s.ctx, "", xdsBinary, "where", "-X", "BAN", www+"/", "--api", s.xds.API)
	s.contains("where BAN from another client goes", fmt.Sprint(err), "so it gets 400")

	before := pages.Requests()
	for name, request := range map[string]lab.Request{
		"BAN from another client": as("BAN", get("/")),
		"BAN on another site":     trusted(lab.Request{Method: "BAN", Host: "other.test", URI: "/"}),
		"BAN with capitals":       {Method: "BAN", Host: "WWW.example.com", URI: "/"},
		"an unnamed method":       trusted(as("BREW", get("/"))),
		"a method in lower case":  as("get", get("/")),
	} {
		s.equal(name, s.send(request).Status, http.StatusBadRequest)
	}
	s.equal("refused requests at the member", pages.Requests(), before)
}
