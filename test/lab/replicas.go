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

// Replicas are servers that share an etcd. Settle and WaitState skip those that are not running.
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

// Serve saves a pool file for each, starts them together, and settles.
func (r Replicas) Serve(ctx context.Context, text string) error {
	var group errgroup.Group
	for _, s := range r {
		group.Go(func() error { return errors.Join(s.Save(text), s.Start(ctx)) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return r.Settle(ctx)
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

// WaitState waits until the members have a state on each, and then settles.
func (r Replicas) WaitState(ctx context.Context, state string, members ...string) error {
	for _, s := range r.Running() {
		if err := s.WaitState(ctx, state, members...); err != nil {
			return err
		}
	}
	return r.Settle(ctx)
}

// Settle is Server.Settle for replicas. It also waits until the running ones see exactly each
// other's reports, and serve the same snapshot. An Envoy may have that from any of them, even if
// it was started from a replica outside r.
func (r Replicas) Settle(ctx context.Context) error {
	var envoys []*Envoy
	for _, s := range slices.Concat(r[:1], r[0].peers) {
		envoys = append(envoys, s.proxies...)
	}
	live := r.Running()
	err := Until(ctx, func() error {
		if err := live.checkAgreed(ctx); err != nil {
			return err
		}
		proxies, err := live.ownProxies(ctx)
		if err != nil {
			return err
		}
		return checkSynced(envoys, proxies)
	})
	if err != nil {
		return err
	}
	return awaitWorkers(ctx, envoys)
}

// checkAgreed returns what the replicas have yet to decide or to agree on, or nil.
func (r Replicas) checkAgreed(ctx context.Context) error {
	for _, s := range r {
		status, err := s.Status(ctx)
		if err != nil {
			return err
		}
		unreported := func(p Peer) bool { return p.Hash == "" }
		if status.Alone || len(status.Replicas) != len(r) || slices.ContainsFunc(status.Replicas, unreported) {
			return fmt.Errorf("%s is not among %d replicas: %+v", s.Replica, len(r), status)
		}
		if err := s.checkDecided(ctx); err != nil {
			return fmt.Errorf("%s: %w", s.Replica, err)
		}
	}
	var first []byte
	for _, s := range r {
		snapshot, err := get(ctx, s.API, "/v1/snapshot")
		if err != nil {
			return err
		}
		if first != nil && !bytes.Equal(first, snapshot) {
			return fmt.Errorf("%s and %s serve different snapshots", r[0].Replica, s.Replica)
		}
		first = snapshot
	}
	return nil
}

// ownProxies lists each proxy as its own replica sees it. What the others say of it may be out of date.
func (r Replicas) ownProxies(ctx context.Context) (own []Proxy, err error) {
	for _, s := range r {
		proxies, err := s.Proxies(ctx)
		if err != nil {
			return nil, err
		}
		for _, p := range proxies {
			if p.Replica == s.Replica {
				own = append(own, p)
			}
		}
	}
	return own, nil
}
