package lab

import (
	"context"
	"errors"
	"fmt"
	"slices"
)

// Settle is the barrier between a change and what a test asserts of it. When it returns:
//
//   - the server has read the file on disk, and serves it or has refused it;
//   - every member has had its first check;
//   - what the server had decided before the call is saved;
//   - every running Envoy from Server.Envoy has accepted the newest state, and its workers use it.
//
// It does not wait for news that has yet to reach the server, such as a member's death or a
// change in DNS. Wait for that with WaitState or Until.
func (s *Server) Settle(ctx context.Context) error {
	err := s.Until(ctx, func() error {
		if err := s.checkDecided(ctx); err != nil {
			return err
		}
		proxies, err := s.Proxies(ctx)
		if err != nil {
			return err
		}
		return checkSynced(s.proxies, proxies)
	})
	if err != nil {
		return err
	}
	return awaitWorkers(ctx, s.proxies)
}

// checkDecided returns what the server has yet to decide about its file and members, or nil.
func (s *Server) checkDecided(ctx context.Context) error {
	// With disk=true the answer waits for the end of the control loop's turn, which saves the state.
	var status Status
	if err := s.Get(ctx, "/v1/status?disk=true", &status); err != nil {
		return err
	}
	if !status.hasReadDisk() {
		return fmt.Errorf("the file on disk, %s, is neither served nor refused: %+v", status.OnDisk, status.File)
	}
	pools, err := s.Pools(ctx)
	if err != nil {
		return err
	}
	for _, pool := range pools {
		for _, m := range pool.Members {
			if m.State == "checking" {
				return fmt.Errorf("%s/%s has not been checked: %s", pool.Name, m.Name, m.Reason)
			}
		}
	}
	return nil
}

// hasReadDisk reports whether the server is done with the file on disk, and the files that it names.
func (s Status) hasReadDisk() bool {
	served := s.File.Error == "" && s.File.Hash == s.OnDisk
	refused := s.File.Error != "" && s.File.Refused == s.OnDisk
	return (served || refused) && !s.NamedFilesChanged
}

// checkSynced returns an error unless each running Envoy is listed as synced.
func checkSynced(envoys []*Envoy, listed []Proxy) error {
	for _, e := range envoys {
		synced := func(p Proxy) bool { return p.ID == e.Name && p.Synced }
		if e.Running() && !slices.ContainsFunc(listed, synced) {
			return fmt.Errorf("%s is not synced: %+v", e.Name, listed)
		}
	}
	return nil
}

func awaitWorkers(ctx context.Context, envoys []*Envoy) error {
	var errs []error
	for _, e := range envoys {
		errs = append(errs, e.AwaitWorkers(ctx))
	}
	return errors.Join(errs...)
}
