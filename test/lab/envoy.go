package lab

import (
	"context"
	"net/url"
	"slices"
	"strconv"
	"strings"
)

// Envoy is a running Envoy.
type Envoy struct {
	*Process
	// Admin is the address of its admin interface.
	Admin string
}

// Envoy starts an Envoy from the output of `xds bootstrap`, and waits until it
// has its configuration and is listening. Flags are as for Lab.Envoy.
func (s *Server) Envoy(ctx context.Context, binary, node, group string, flags ...string) (*Envoy, error) {
	admin := s.lab.Addr()
	args := append([]string{"bootstrap", "--node", node, "--group", group, "--admin", admin}, s.BootstrapFlags...)
	if !slices.Contains(args, "--xds") {
		args = append(args, "--xds", s.XDS)
	}
	bootstrap, err := Output(ctx, "", s.Binary, args...)
	if err != nil {
		return nil, err
	}
	return s.EnvoyOn(ctx, binary, node, bootstrap, admin, flags...)
}

// EnvoyOn is like Envoy, for any bootstrap that leads to the server and has this node ID and admin address.
func (s *Server) EnvoyOn(ctx context.Context, binary, node, bootstrap, admin string, flags ...string) (*Envoy, error) {
	e, err := s.lab.Envoy(ctx, binary, node, bootstrap, admin, flags...)
	if err != nil {
		return nil, err
	}
	s.proxies = append(s.proxies, e)
	return e, nil
}

// Envoy starts an Envoy on any YAML config and waits until it is ready. admin is
// the admin address in that config; if there is none, pass "" and wait with Accepting.
// It has one worker unless flags are given, which should then set --concurrency.
func (l *Lab) Envoy(ctx context.Context, binary, name, config, admin string, flags ...string) (*Envoy, error) {
	path, err := l.WriteFile(name+".yaml", config)
	if err != nil {
		return nil, err
	}
	if len(flags) == 0 {
		flags = []string{"--concurrency", "1"}
	}
	args := append([]string{"-c", path, "--disable-hot-restart", "--log-level", "warn"}, flags...)
	p, err := l.Start(name, binary, args...)
	if err != nil {
		return nil, err
	}
	e := &Envoy{Process: p, Admin: admin}
	if admin == "" {
		return e, nil
	}
	return e, e.Until(ctx, func() error {
		_, err := get(ctx, admin, "/ready")
		return err
	})
}

// Get decodes the answer of an admin route, such as /config_dump.
func (e *Envoy) Get(ctx context.Context, path string, into any) error {
	return getJSON(ctx, e.Admin, path, "", into)
}

// Stats holds Envoy's counters and gauges by name.
type Stats map[string]int

// Stats returns the counters and gauges whose names match a regular expression.
func (e *Envoy) Stats(ctx context.Context, pattern string) (Stats, error) {
	body, err := get(ctx, e.Admin, "/stats?filter="+url.QueryEscape(pattern))
	if err != nil {
		return nil, err
	}
	stats := Stats{}
	for line := range strings.Lines(string(body)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		if n, err := strconv.Atoi(value); err == nil {
			stats[name] = n
		}
	}
	return stats, nil
}

// Sum adds the values up.
func (s Stats) Sum() (sum int) {
	for _, n := range s {
		sum += n
	}
	return sum
}

// Since returns the values that differ from before, as differences.
func (s Stats) Since(before Stats) Stats {
	changes := Stats{}
	for _, stats := range []Stats{s, before} {
		for name := range stats {
			if change := s[name] - before[name]; change != 0 {
				changes[name] = change
			}
		}
	}
	return changes
}
