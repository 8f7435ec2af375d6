// Package purge clears copies from members, and keeps account of those that
// could not be cleared. Once a purge is done, every member that proxies can reach
// has been cleared, and every other is held out until it has been.
package purge

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"

	"ringkeeper/internal/config"
	"ringkeeper/internal/placement"
	"ringkeeper/internal/topology"
)

// maxText bounds a URL or a key, in bytes.
const maxText = 16 << 10

// Order asks for some URLs to be purged, or one key of a pool.
type Order struct {
	URLs []string `json:"urls,omitempty"`
	Pool string   `json:"pool,omitempty"`
	Key  string   `json:"key,omitempty"`
}

// subject describes an order for the log. A key may be private, and is left out.
func (o Order) subject() string {
	switch len(o.URLs) {
	case 0:
		return "a key of " + o.Pool
	case 1:
		return fmt.Sprintf("%.200s", o.URLs[0])
	}
	return fmt.Sprintf("%.200s and %d more", o.URLs[0], len(o.URLs)-1)
}

// item is one thing to clear from a member: a URL as it was asked for, or a key.
type item struct {
	Host string `json:"host,omitempty"`
	URI  string `json:"uri,omitempty"`
	Key  string `json:"key,omitempty"`
}

// Flaw is the kind of thing that is wrong with an order.
type Flaw int

// The flaws.
const (
	Malformed Flaw = iota
	Unknown
	NotPurged
	TooLarge
	Full
	Unavailable
)

// Refusal says why an order was not taken. None of it was.
type Refusal struct {
	Flaw    Flaw   `json:"flaw"`
	Message string `json:"message"`
	// URLs gives the reason for each URL that is at fault.
	URLs map[string]string `json:"urls,omitempty"`
}

func (r *Refusal) Error() string { return r.Message }

func refuse(flaw Flaw, format string, values ...any) *Refusal {
	return &Refusal{Flaw: flaw, Message: fmt.Sprintf(format, values...)}
}

// Check returns why an order would be refused under what is being served, or nil.
func Check(o Order, served func() (*topology.Topology, *placement.Locator)) error {
	t, locator := served()
	_, err := plan(o, t, locator)
	return err
}

// plan returns what each pool must clear for an order.
func plan(o Order, t *topology.Topology, locator *placement.Locator) (map[string][]item, error) {
	switch {
	case t == nil:
		return nil, refuse(Unavailable, "xds is checking the members for the first time; try again in a few seconds")
	case len(o.URLs) > 0 && o.Pool == "" && o.Key == "":
		return planURLs(o.URLs, t.Config, locator)
	case len(o.URLs) > 0 || o.Pool == "" || o.Key == "":
		return nil, refuse(Malformed, "give either urls, or a pool and a key")
	case len(o.Key) > maxText:
		return nil, refuse(TooLarge, "the key is over %d KiB; shorten it", maxText>>10)
	}
	if err := t.Has(o.Pool); err != nil {
		return nil, refuse(Unknown, "%v", err)
	}
	items := map[string][]item{}
	for _, leaf := range t.Leaves(o.Pool) {
		if template(leaf.Config, item{Key: o.Key}) == nil {
			return nil, refuse(NotPurged, "pool %q cannot purge a key; give it a request for that, as purge.key", leaf.Config.Name)
		}
		// The pool would fill again from the tiers behind it.
		for _, pool := range append(behind(t.Config, leaf.Config.Name), leaf.Config.Name) {
			if template(t.Config.Pools[pool], item{Key: o.Key}) != nil {
				items[pool] = []item{{Key: o.Key}}
			}
		}
	}
	return items, nil
}

func planURLs(urls []string, cfg *config.Config, locator *placement.Locator) (map[string][]item, error) {
	items := map[string][]item{}
	var refusal *Refusal
	for _, url := range urls {
		if flaw := planURL(url, cfg, locator, items); flaw != nil {
			if refusal == nil {
				refusal, flaw.URLs = flaw, map[string]string{}
			}
			refusal.URLs[url] = flaw.Message
		}
	}
	if refusal == nil {
		return items, nil
	}
	if len(urls) > 1 {
		refusal.Message = fmt.Sprintf("nothing was purged, as %d of the %d URLs cannot be; the first: %s", len(refusal.URLs), len(urls), refusal.Message)
	}
	return nil, refusal
}

func planURL(url string, cfg *config.Config, locator *placement.Locator, items map[string][]item) *Refusal {
	if len(url) > maxText {
		return refuse(TooLarge, "%.60q… is over %d KiB, which no cache stores; leave it out", url, maxText>>10)
	}
	copies, err := locator.Copies(url)
	if errors.Is(err, placement.ErrUnclaimed) {
		return refuse(Unknown, "%v", err)
	} else if err != nil {
		return refuse(Malformed, "%v", err)
	}
	purged := false
	for pool, objects := range copies {
		for _, object := range objects {
			if it := (item{Host: object.Host, URI: object.URI}); template(cfg.Pools[pool], it) != nil {
				purged, items[pool] = true, append(items[pool], it)
			}
		}
	}
	if !purged {
		return refuse(NotPurged, "no pool that serves %q purges URLs; give its caches `purge: true`", url)
	}
	return nil
}

// behind returns the pools that are cleared before one, however far behind it.
func behind(cfg *config.Config, pool string) []string {
	found := []string{pool}
	for i := 0; i < len(found); i++ {
		for _, next := range cfg.Pools[found[i]].Purge.After {
			if !slices.Contains(found, next) {
				found = append(found, next)
			}
		}
	}
	return found[1:]
}

// callerIn returns the member of a pool that need not be told of its own purge.
// Where several share the caller's address, any of them may have been the caller.
func callerIn(pool *topology.Pool, caller netip.Addr) (name string) {
	for _, m := range pool.Members {
		if pool.Config.Purge.SkipCaller && caller.IsValid() && m.Address.Addr() == caller {
			if name != "" {
				return ""
			}
			name = m.Name
		}
	}
	return name
}
