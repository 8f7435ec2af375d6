package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"

	"ringkeeper/internal/config"
)

// Etcd says how to reach the other replicas. With no URLs, there are none.
type Etcd struct {
	URLs            []string
	Replica, Prefix string
	TLS             TLSFiles
	// User and PasswordFile are empty for no login.
	User, PasswordFile string
}

// dial returns a client's settings. It reads the files for each session, so that renewed ones take effect.
func (e Etcd) dial() (clientv3.Config, error) {
	c := clientv3.Config{
		Endpoints:            e.URLs,
		Username:             e.User,
		Logger:               zap.NewNop(),
		DialOptions:          []grpc.DialOption{grpc.WithNoProxy()},
		DialTimeout:          2 * time.Second,
		DialKeepAliveTime:    10 * time.Second,
		DialKeepAliveTimeout: 2 * time.Second,
	}
	if e.TLS != (TLSFiles{}) {
		certificates, authority, err := e.TLS.load()
		if err != nil {
			return c, err
		}
		c.TLS = &tls.Config{Certificates: certificates, RootCAs: authority}
	}
	if e.PasswordFile != "" {
		password, err := config.Read(e.PasswordFile)
		if err != nil {
			return c, fmt.Errorf("--etcd-password-file: %w", err)
		}
		c.Password = strings.TrimRight(string(password), "\r\n")
	}
	return c, nil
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
