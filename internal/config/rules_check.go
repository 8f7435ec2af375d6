package config

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

// longestDefaultTimeout caps the timeout that a check takes from its interval.
const longestDefaultTimeout = 10 * time.Second

func (d *decoder) completeCheck(c *Check) {
	if !d.given(&c.Timeout) {
		c.Timeout = min(c.Interval, longestDefaultTimeout)
	}
	c.Expect = c.Expect.merged()
	d.checkEscapes(&c.Path)
	d.checkWindow(c)
	d.checkTCP(c)
	if c.Contains != "" && c.Method == http.MethodHead {
		d.reject(&c.Contains, "contains needs a body, and HEAD gets none; use the method GET")
	}
	if c.Method == http.MethodConnect {
		d.reject(&c.Method, "method CONNECT asks for a tunnel, not a path; use GET or HEAD")
	}
	for _, name := range []string{"content-length", "transfer-encoding", "trailer"} {
		if key := (mapEntry{&c.Headers, name}); d.given(key) {
			d.problems.add(d.locations[key].key, "header %s describes a body, and a check sends none; remove it", name)
		}
	}
	d.moveHostHeader(c)
	if len(c.Headers) == 0 {
		c.Headers = nil
	}
}

func (d *decoder) checkTCP(c *Check) {
	if !c.TCP {
		return
	}
	for _, ofRequest := range []any{&c.Path, &c.Method, &c.Host, &c.Headers, &c.Expect, &c.Contains} {
		if d.given(ofRequest) {
			d.problems.add(d.locations[ofRequest].key, "a tcp check only connects; remove this, or tcp")
		}
	}
}

func (d *decoder) checkEscapes(target *string) {
	if d.invalid[target] {
		return
	}
	path, _, _ := strings.Cut(*target, "?")
	if _, err := url.PathUnescape(path); err != nil {
		d.reject(target, "path %s has a %% without two hex digits; write it as %%25", quote(*target))
	}
}

func (d *decoder) checkWindow(c *Check) {
	if d.invalid[&c.Window] || d.invalid[&c.Threshold] || c.Window+c.Threshold == 0 {
		return
	}
	switch {
	case c.Threshold == 0:
		d.reject(&c.Window, "window has no threshold; add how many of the %d must pass", c.Window)
	case c.Window == 0:
		d.reject(&c.Threshold, "threshold has no window; add how many results count")
	case c.Threshold > c.Window:
		d.reject(&c.Threshold, "threshold %d can never be met in a window of %d; lower it, or widen the window",
			c.Threshold, c.Window)
	case d.given(&c.Fall) || d.given(&c.Rise):
		d.reject(&c.Window, "window and threshold replace fall and rise; keep one of the two pairs")
	}
}

// completeRecoveries gives each recovery probe the most time that a real request
// to its pool can have. A child's requests have the receive timeout of its parent.
func (d *decoder) completeRecoveries(cfg *Config) {
	receive := map[string]time.Duration{}
	for _, p := range cfg.Pools {
		limit := cmp.Or(p.Timeouts.Receive, longestDefaultTimeout)
		for _, child := range p.Children {
			receive[child.Name] = max(receive[child.Name], limit)
		}
		if d.given(&p.Timeouts.Receive) {
			receive[p.Name] = max(receive[p.Name], limit)
		}
	}
	for _, p := range cfg.Pools {
		p.Recovery.Timeout = cmp.Or(receive[p.Name], longestDefaultTimeout)
		p.Recovery.Expect = p.Recovery.Expect.merged()
		d.checkEscapes(&p.Recovery.Path)
	}
}

// moveHostHeader moves a Host among a check's headers into its Host field.
func (d *decoder) moveHostHeader(c *Check) {
	key := mapEntry{&c.Headers, "host"}
	if !d.given(key) || d.invalid[key] {
		return
	}
	host, err := parseAuthority(c.Headers["host"])
	switch {
	case err != nil:
		d.reject(key, "host %s %v", quote(c.Headers["host"]), err)
	case d.given(&c.Host) && !d.invalid[&c.Host] && host != c.Host:
		d.reject(key, "the Host header differs from host on line %d; keep one of the two",
			d.locations[&c.Host].value.line)
	}
	c.Host = host
	delete(c.Headers, "host")
}

// merged returns the same set as sorted ranges that do not touch.
func (s Statuses) merged() Statuses {
	var out Statuses
	for _, r := range slices.SortedFunc(slices.Values(s), func(a, b StatusRange) int { return a.From - b.From }) {
		if last := len(out) - 1; last >= 0 && r.From <= out[last].To+1 {
			out[last].To = max(out[last].To, r.To)
		} else {
			out = append(out, r)
		}
	}
	return out
}
