package server

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"ringkeeper/internal/config"
	"ringkeeper/internal/renew"
)

// Etcd says how to reach the other replicas. With no URLs, there are none.
type Etcd struct {
	URLs            []string
	Replica, Prefix string
	TLS             TLSFiles
	// User and PasswordFile are empty for no login.
	User, PasswordFile string
}

// dialer reads the credentials, and returns a function that gives a new client's settings.
// Certificates are read again for each connection, and the password for each client.
func (e Etcd) dialer(log *slog.Logger) (func() clientv3.Config, error) {
	base := clientv3.Config{
		Endpoints:            e.URLs,
		Username:             e.User,
		Logger:               zap.NewNop(),
		DialOptions:          []grpc.DialOption{grpc.WithNoProxy()},
		DialTimeout:          2 * time.Second,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 2 * time.Second,
	}
	if e.TLS != (TLSFiles{}) {
		renewing, err := e.TLS.client(reportBadFiles(log, "the certificates for etcd"))
		if err != nil {
			return nil, err
		}
		// This takes the place of the credentials that the client would make from its TLS field.
		base.DialOptions = append(base.DialOptions, grpc.WithTransportCredentials(renewing))
	}
	password, err := renew.Load(e.readPassword, reportBadFiles(log, "the password for etcd"), e.PasswordFile)
	if err != nil {
		return nil, err
	}
	return func() clientv3.Config {
		c := base
		c.Password = password.Get()
		return c
	}, nil
}

// readPassword returns "" if there is no login.
func (e Etcd) readPassword() (string, error) {
	if e.PasswordFile == "" {
		return "", nil
	}
	data, err := config.Read(e.PasswordFile)
	if err != nil {
		return "", fmt.Errorf("--etcd-password-file: %w", err)
	}
	password := strings.TrimRight(string(data), "\r\n")
	if password == "" {
		return "", fmt.Errorf("--etcd-password-file: %s is empty; put the password of --etcd-user in it", e.PasswordFile)
	}
	return password, nil
}

// check refuses invalid settings.
func (e Etcd) check() error {
	for _, url := range e.URLs {
		address := strings.TrimPrefix(url, "http://")
		address = strings.TrimPrefix(address, "https://")
		address = strings.TrimSuffix(address, "/")
		_, _, malformed := net.SplitHostPort(address)
		switch {
		case strings.Contains(url, "@"):
			return errors.New("--etcd takes no credentials in a URL; give --etcd-user and --etcd-password-file")
		case malformed != nil || strings.Contains(address, "/"):
			return fmt.Errorf("--etcd %q is not a URL of etcd; write it as https://HOST:2379", url)
		case e.TLS != (TLSFiles{}) && strings.HasPrefix(url, "http://"):
			return fmt.Errorf("--etcd %s would ignore the certificates; write it with https://", url)
		}
	}
	hasURLs := len(e.URLs) > 0
	hasName := strings.TrimSpace(e.Replica) != ""
	if hasURLs != hasName {
		return errors.New("--etcd and --replica go together; give both, with a name that no other replica has")
	}
	return nil
}
