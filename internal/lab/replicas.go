package lab

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"
)

// Replicas are servers that share an etcd. The Wait methods skip those that are not running.
type Replicas []*Server

// Replicas prepares a server for each name, and starts nothing. An Envoy started
// from any of them has the addresses of all.
func (l *Lab) Replicas(binary string, etcd *Etcd, names ...string) (Replicas, error) {
	var all Replicas
	var addrs []string
	for _, name := range names {
		s, err := l.NewServer(binary)
		if err != nil {
			return nil, err
		}
		s.Replica = name
		s.Flags = []string{"--etcd", etcd.URLs(), "--replica", name}
		all = append(all, s)
		addrs = append(addrs, s.XDS)
	}
	for i, s := range all {
		s.BootstrapFlags = []string{"--xds", strings.Join(addrs, ",")}
		s.peers = slices.Concat(all[:i], all[i+1:])
	}
	return all, nil
}

// Serve saves a pool file for each, starts them together, and waits as WaitAgreed does.
func (r Replicas) Serve(ctx context.Context, text string) error {
	var group errgroup.Group
	for _, s := range r {
		group.Go(func() error { return errors.Join(s.Save(text), s.Start(ctx)) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return r.WaitAgreed(ctx)
}

// Running returns the replicas that are running.
func (r Replicas) Running() Replicas {
	return slices.DeleteFunc(slices.Clone(r), func(s *Server) bool { return s.Process == nil || !s.Running() })
}

// Leader waits until a replica says that it is the leader, which sends the purges, and returns it.
func (r Replicas) Leader(ctx context.Context) (leader *Server, err error) {
	err = Until(ctx, func() error {
		for _, s := range r.Running() {
			status, err := s.Status(ctx)
			if err != nil {
				return err
			}
			if slices.Contains(status.Replicas, Peer{Name: s.Replica, Hash: status.File.Hash, Leader: true}) {
				leader = s
				return nil
			}
		}
		return errors.New("no replica is the leader")
	})
	return leader, err
}

// WaitState waits until the members have a state on each, and then as WaitAgreed does.
func (r Replicas) WaitState(ctx context.Context, state string, members ...string) error {
	for _, s := range r.Running() {
		if err := s.WaitState(ctx, state, members...); err != nil {
			return err
		}
	}
	return r.WaitAgreed(ctx)
}

// WaitAgreed waits until the running replicas see exactly each other's reports, all serve the
// same snapshot, and every running Envoy has accepted it from one of them. That includes
// the Envoys that were started from replicas outside r.
func (r Replicas) WaitAgreed(ctx context.Context) error {
	live := r.Running()
	return Until(ctx, func() error {
		var first []byte
		synced := map[string]bool{}
		for _, s := range live {
			snapshot, err := get(ctx, s.API, "/v1/snapshot")
			status, statusErr := s.Status(ctx)
			proxies, proxiesErr := s.Proxies(ctx)
			if err := errors.Join(err, statusErr, proxiesErr); err != nil {
				return err
			}
			unreported := func(p Peer) bool { return p.Hash == "" }
			if status.Alone || len(status.Replicas) != len(live) || slices.ContainsFunc(status.Replicas, unreported) {
				return fmt.Errorf("%s is not among %d replicas: %+v", s.Replica, len(live), status)
			}
			if first != nil && !bytes.Equal(first, snapshot) {
				return fmt.Errorf("%s and %s serve different snapshots", live[0].Replica, s.Replica)
			}
			first = snapshot
			for _, p := range proxies {
				if p.Synced && p.Replica == s.Replica {
					synced[p.ID] = true
				}
			}
		}
		for _, s := range slices.Concat(r[:1], r[0].peers) {
			for _, e := range s.proxies {
				if e.Running() && !synced[e.Name] {
					return fmt.Errorf("%s is not synced with any replica", e.Name)
				}
			}
		}
		return nil
	})
}
