package server

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"
	"google.golang.org/grpc/credentials"

	"ringkeeper/internal/ads"
)

// handshakeWatcher reports the handshakes that fail, as Envoy's own log seldom has the reason.
type handshakeWatcher struct {
	credentials.TransportCredentials
	refusals *ads.Refusals
	log      *slog.Logger
	logLimit *rate.Sometimes
}

// clientConn is a connection, with what its TLS ClientHello offered.
type clientConn struct {
	net.Conn
	offeredHTTP2 bool
}

// watchHandshakes returns the credentials of a config that has GetConfigForClient.
func watchHandshakes(config *tls.Config, refusals *ads.Refusals, log *slog.Logger) credentials.TransportCredentials {
	recording := &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
		if client, ok := hello.Conn.(*clientConn); ok {
			client.offeredHTTP2 = slices.Contains(hello.SupportedProtos, "h2")
		}
		return config.GetConfigForClient(hello)
	}}
	return handshakeWatcher{credentials.NewTLS(recording), refusals, log, &rate.Sometimes{Interval: 10 * time.Second}}
}

func (w handshakeWatcher) ServerHandshake(conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	client := &clientConn{Conn: conn}
	secured, info, err := w.TransportCredentials.ServerHandshake(client)
	if err == nil || errors.Is(err, io.EOF) { // EOF is only a check that the port is open
		return secured, info, err
	}
	cause, fix := diagnose(err, client.offeredHTTP2)
	if cause != "" {
		w.refusals.Add(conn.RemoteAddr().String(), cause, fix)
	}
	w.logLimit.Do(func() {
		w.log.Warn("a TLS handshake failed on the xDS port; check the --tls flags of that proxy's bootstrap",
			"address", conn.RemoteAddr(), "error", err)
	})
	return nil, nil, err
}

// diagnose explains a failed handshake. The cause is empty unless a certificate is
// at fault and the client speaks HTTP/2, as every proxy does.
func diagnose(err error, offeredHTTP2 bool) (cause, fix string) {
	var (
		notTLS     tls.RecordHeaderError
		unverified *tls.CertificateVerificationError
		alert      *net.OpError
	)
	const giveFlags = "make its bootstrap with --tls-cert, --tls-key and --tls-ca"
	switch {
	case errors.As(err, &notTLS) && string(notTLS.RecordHeader[:]) == "PRI *": // the preface of HTTP/2
		return "it connects without TLS, and so has no certificate", giveFlags
	case !offeredHTTP2:
		return "", ""
	case errors.As(err, &unverified):
		return diagnoseCertificate(unverified.UnverifiedCertificates[0], unverified.Err)
	case strings.Contains(err.Error(), "didn't provide a certificate"): // crypto/tls has no type for it
		return "it sent no certificate", giveFlags
	case errors.As(err, &alert) && alert.Op == "remote error" && strings.Contains(alert.Err.Error(), "certificate"):
		return fmt.Sprintf("it does not accept the server's certificate (%v)", alert.Err),
			"see that the server's certificate is in date, is signed by the --tls-ca of the proxy's bootstrap, " +
				"and names the host in that bootstrap's --xds"
	}
	return "", ""
}

// diagnoseCertificate explains why a client's certificate did not verify. The cause
// is the same for each attempt with that certificate.
func diagnoseCertificate(leaf *x509.Certificate, err error) (cause, fix string) {
	var invalid x509.CertificateInvalidError
	subject := fmt.Sprintf("its certificate %.80q", leaf.Subject)
	switch {
	case errors.As(err, new(x509.UnknownAuthorityError)):
		return fmt.Sprintf("%s is from an unknown authority, %.80q", subject, leaf.Issuer),
			"give it one from an authority in the server's --tls-ca, or add its authority to that file"
	case errors.As(err, &invalid) && invalid.Reason == x509.Expired:
		dated := invalid.Cert // the leaf, or one of its authorities
		if !dated.Equal(leaf) {
			subject = fmt.Sprintf("its authority's certificate %.80q", dated.Subject)
		}
		if time.Now().Before(dated.NotBefore) {
			return subject + " is not valid until " + dated.NotBefore.Format(time.RFC3339),
				"check the clocks of this server and of the authority"
		}
		return subject + " expired at " + dated.NotAfter.Format(time.RFC3339),
			"renew it, and restart Envoy unless its bootstrap has --sds-dir"
	default:
		return fmt.Sprintf("%s is not valid: %v", subject, err), "give it one that is fit for TLS clients (clientAuth)"
	}
}
