package lab

import (
	"context"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Server is `xds serve` with its pool file. Its addresses and state outlive the
// process, so Kill and Start make a restart.
type Server struct {
	// Process is the latest one started, and nil before Start.
	*Process
	// Binary is the path of xds.
	Binary string
	// File and State are the paths of the pool file and the state directory.
	File, State string
	// XDS and API are the addresses that it listens on.
	XDS, API string
	// Token is sent to the API, unless it is empty.
	Token string
	// Replica is its name among Replicas.
	Replica string
	// Flags are added to the command line.
	Flags []string
	// BootstrapFlags are given to `xds bootstrap` for each Envoy.
	BootstrapFlags []string

	lab     *Lab
	proxies []*Envoy
	// peers are the other replicas, whose Envoys may connect to this one.
	peers Replicas
}

// NewServer prepares a server, with no pool file, and starts nothing.
func (l *Lab) NewServer(binary string) (*Server, error) {
	dir, err := os.MkdirTemp(l.Dir, "xds-")
	if err != nil {
		return nil, err
	}
	return &Server{
		Binary: binary, File: filepath.Join(dir, "pools.yaml"), State: filepath.Join(dir, "state"),
		XDS: l.Addr(), API: l.Addr(), lab: l,
	}, nil
}

// Serve starts a server on the text of a pool file, and waits until it is ready.
func (l *Lab) Serve(ctx context.Context, binary, text string) (*Server, error) {
	s, err := l.NewServer(binary)
	if err != nil {
		return nil, err
	}
	if err := s.Save(text); err != nil {
		return nil, err
	}
	return s, s.Start(ctx)
}

// Start runs the server and waits until it is ready.
func (s *Server) Start(ctx context.Context) error {
	args := append([]string{"serve", "-f", s.File, "--state", s.State, "--xds", s.XDS, "--api", s.API}, s.Flags...)
	p, err := s.lab.Start(strings.TrimSpace("xds "+s.Replica), s.Binary, args...)
	if err != nil {
		return err
	}
	s.Process = p
	return s.Until(ctx, func() error { return s.Get(ctx, "/readyz", new(any)) })
}

// Save replaces the pool file by rename, and does not wait.
func (s *Server) Save(text string) error { return Save(s.File, text) }

// Apply saves the pool file, which must be accepted, and settles.
func (s *Server) Apply(ctx context.Context, text string) error {
	if err := s.Save(text); err != nil {
		return err
	}
	if err := s.WaitLoaded(ctx, text); err != nil {
		return err
	}
	return s.Settle(ctx)
}

// WaitLoaded waits until text is the file being served. It is for tests that act before things have settled.
func (s *Server) WaitLoaded(ctx context.Context, text string) error {
	return s.Until(ctx, func() error {
		status, err := s.Status(ctx)
		if err == nil && (status.File.Hash != Hash(text) || status.File.Error != "") {
			err = fmt.Errorf("the file %s is not being served: %+v", Hash(text), status.File)
		}
		return err
	})
}

// WaitState waits until the named members have a state, such as "up" or "down",
// in every pool that lists them, and then settles.
func (s *Server) WaitState(ctx context.Context, state string, members ...string) error {
	err := s.Until(ctx, func() error {
		pools, err := s.Pools(ctx)
		if err != nil {
			return err
		}
		listed := map[string]bool{}
		for _, pool := range pools {
			for _, m := range pool.Members {
				listed[m.Name] = true
				if m.State != state && slices.Contains(members, m.Name) {
					return fmt.Errorf("%s/%s is %s, not %s: %s", pool.Name, m.Name, m.State, state, m.Reason)
				}
			}
		}
		for _, name := range members {
			if !listed[name] {
				return fmt.Errorf("no pool lists %s", name)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	return s.Settle(ctx)
}

// Hash returns what /v1/status reports for a file with this text.
func Hash(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) }
