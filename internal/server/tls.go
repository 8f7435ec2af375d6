package server

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"os"
	"sync"
	"time"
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
		if authority = x509.NewCertPool(); err != nil {
			return nil, nil, err
		} else if !authority.AppendCertsFromPEM(data) {
			return nil, nil, fmt.Errorf("%s holds no certificate; give the authority's, in PEM", f.CA)
		}
	}
	return certificates, authority, nil
}

// mutual returns a server's config that demands a certificate of each client. A handshake
// reads the files again once they are a second old; if they are bad, the last good ones stay.
func (f TLSFiles) mutual(log *slog.Logger) (*tls.Config, error) {
	load := func() (*tls.Config, error) {
		certificates, authority, err := f.load()
		return &tls.Config{
			Certificates: certificates, ClientCAs: authority, ClientAuth: tls.RequireAndVerifyClientCert,
			NextProtos: []string{"h2"}, SessionTicketsDisabled: true, // a resumed session would outlive its certificate
		}, err
	}
	current, err := load()
	var mu sync.Mutex
	read, failing := time.Now(), false
	return &tls.Config{GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(read) >= time.Second {
			renewed, err := load()
			if err == nil {
				current = renewed
			} else if !failing {
				log.Error("the xDS port's certificates cannot be renewed; the old ones stay", "error", err)
			}
			read, failing = time.Now(), err != nil
		}
		return current, nil
	}}, err
}
