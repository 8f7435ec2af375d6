package wire

import (
	"net/http"
	"net/http/httptest"
	"net/netip"
	"testing"
	"time"
)

func TestATargetIsSentUnchanged(t *testing.T) {
	targets := make(chan string, 1)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		targets <- r.RequestURI
	}))
	server.Config.Protocols = new(http.Protocols)
	server.Config.Protocols.SetHTTP1(true)
	server.Config.Protocols.SetUnencryptedHTTP2(true)
	server.Start()
	defer server.Close()

	for _, http2 := range []bool{false, true} {
		conn := Conn{Transport: Transport{http2: http2}, Address: netip.MustParseAddrPort(server.Listener.Addr().String())}
		for _, want := range []string{"/a|b", "//a|b/%2f{c}", "//", "///a?", "//a.test/\xe9?u=http://b", "/?"} {
			req := &http.Request{Method: "PURGE", URL: VerbatimURL(want), Host: "a.test", Header: http.Header{}}
			if answer, err := conn.Send(t.Context(), req, time.Minute); err != nil || answer.Status != http.StatusOK {
				t.Fatalf("%q with HTTP/2 %v: status %d, %v", want, http2, answer.Status, err)
			}
			if got := <-targets; got != want {
				t.Errorf("with HTTP/2 %v: got %q, want %q", http2, got, want)
			}
		}
		conn.Close()
	}
}
