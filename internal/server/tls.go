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
	current, err := f.loadMutual()
	if err != nil {
		return nil, err
	}
	reloader := &tlsReloader{files: f, log: log, current: current, readAt: time.Now()}
	return &tls.Config{GetConfigForClient: reloader.configForClient}, nil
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

// tlsReloader reads the files again for a handshake, at most once a second. If they are bad, the
// last good ones stay in use. mu guards the fields below it.
type tlsReloader struct {
	files TLSFiles
	log   *slog.Logger

	mu      sync.Mutex
	current *tls.Config
	readAt  time.Time
	// failing is set while the files are bad, so that this is logged once.
	failing bool
}

func (r *tlsReloader) configForClient(*tls.ClientHelloInfo) (*tls.Config, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if time.Since(r.readAt) < time.Second {
		return r.current, nil
	}
	renewed, err := r.files.loadMutual()
	if err == nil {
		r.current = renewed
	} else if !r.failing {
		r.log.Error("the xDS port's certificates cannot be renewed; the old ones stay", "error", err)
	}
	r.readAt = time.Now()
	r.failing = err != nil
	return r.current, nil
}
