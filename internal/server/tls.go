package server

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net"
	"os"
	"time"

	"google.golang.org/grpc/credentials"

	"ringkeeper/internal/renew"
)

// TLSFiles are the paths of a certificate, its key, and the authority of the other side.
type TLSFiles struct{ Cert, Key, CA string }

// load reads whichever of the files are given.
func (f TLSFiles) load() (certificates []tls.Certificate, authority *x509.CertPool, err error) {
	if f.Cert != "" || f.Key != "" {
		pair, err := tls.LoadX509KeyPair(f.Cert, f.Key)
		if err != nil {
			return nil, nil, fmt.Errorf("%s and %s: %w; give a certificate and its key, in PEM", f.Cert, f.Key, err)
		}
		certificates = append(certificates, pair)
	}
	if f.CA != "" {
		data, err := os.ReadFile(f.CA)
		if err != nil {
			return nil, nil, err
		}
		authority = x509.NewCertPool()
		if !authority.AppendCertsFromPEM(data) {
			return nil, nil, fmt.Errorf("%s holds no certificate; give the authority's, in PEM", f.CA)
		}
	}
	return certificates, authority, nil
}

// mutual returns a server's config that demands a certificate of each client, and picks up renewed files.
func (f TLSFiles) mutual(log *slog.Logger) (*tls.Config, error) {
	current, err := renew.Load(f.loadMutual, reportBadFiles(log, "the xDS port's certificates"), f.Cert, f.Key, f.CA)
	if err != nil {
		return nil, err
	}
	// Anyone may begin a handshake, and a whole fleet does after a restart.
	recent := func(*tls.ClientHelloInfo) (*tls.Config, error) { return current.NoOlderThan(time.Second), nil }
	return &tls.Config{GetConfigForClient: recent}, nil
}

func (f TLSFiles) loadMutual() (*tls.Config, error) {
	certificates, authority, err := f.load()
	if err != nil {
		return nil, err
	}
	return &tls.Config{
		Certificates: certificates,
		ClientCAs:    authority,
		ClientAuth:   tls.RequireAndVerifyClientCert,
		NextProtos:   []string{"h2"},
		// A resumed session would outlive its certificate.
		SessionTicketsDisabled: true,
	}, nil
}

// reportBadFiles returns a function that logs why some credentials cannot be read again.
func reportBadFiles(log *slog.Logger, what string) func(error) {
	return func(err error) { log.Error(what+" cannot be renewed; the last good files stay in use", "error", err) }
}

// client returns gRPC credentials that pick up renewed files at each handshake.
func (f TLSFiles) client(report func(error)) (credentials.TransportCredentials, error) {
	current, err := renew.Load(f.loadClient, report, f.Cert, f.Key, f.CA)
	if err != nil {
		return nil, err
	}
	return renewingCredentials{credentials.NewTLS(nil), current}, nil
}

func (f TLSFiles) loadClient() (*tls.Config, error) {
	certificates, authority, err := f.load()
	return &tls.Config{Certificates: certificates, RootCAs: authority}, err
}

// renewingCredentials exists because a client's tls.Config has no hook by which to change its authorities.
type renewingCredentials struct {
	credentials.TransportCredentials
	config *renew.Value[*tls.Config]
}

func (c renewingCredentials) ClientHandshake(ctx context.Context, authority string, conn net.Conn) (net.Conn, credentials.AuthInfo, error) {
	return credentials.NewTLS(c.config.Get()).ClientHandshake(ctx, authority, conn)
}

func (c renewingCredentials) Clone() credentials.TransportCredentials { return c }
