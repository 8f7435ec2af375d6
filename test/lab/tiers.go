package lab

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Tiers is examples/tiers, running on addresses of the lab.
type Tiers struct {
	*Server
	// Text is the pool file as it is served.
	Text string
	// Edge and Inner are the addresses of those listeners.
	Edge, Inner string
	// Caches holds each Varnish by its name in the pool file.
	Caches  map[string]*Cache
	Origins []*Member

	mu       sync.Mutex // guards the rest
	fetches  map[string]int
	versions map[string]int
}

// Cache is a running Varnish.
type Cache struct {
	*Process
	Addr string
}

var (
	loopbackAddress = regexp.MustCompile(`127[.\d]+:\d+`)
	namedMember     = regexp.MustCompile(`\{name: (([a-z]+)-\d), address: ([\d.:]+)\}`)
)

// Mover returns a function that replaces the loopback addresses in a text
// with the lab's. It always gives an address the same replacement.
func (l *Lab) Mover() func(text string) string {
	moved := map[string]string{}
	return func(text string) string {
		return loopbackAddress.ReplaceAllStringFunc(text, func(address string) string {
			if moved[address] == "" {
				moved[address] = l.Addr()
			}
			return moved[address]
		})
	}
}

// Tiers starts the example's caches, stand-in origins, xds and an Envoy.
func (l *Lab) Tiers(ctx context.Context, tools Tools) (*Tiers, error) {
	root, err := Root(ctx)
	if err != nil {
		return nil, err
	}
	dir := filepath.Join(root, "examples", "tiers")
	move := l.Mover()
	files := map[string]string{}
	for _, name := range []string{"pools.yaml", "front.vcl", "shield.vcl"} {
		text, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			return nil, err
		}
		files[name] = move(string(text))
	}
	t := &Tiers{
		Text: files["pools.yaml"], Edge: move("127.0.0.1:8080"), Inner: move("127.0.0.1:8081"),
		Caches: map[string]*Cache{}, fetches: map[string]int{}, versions: map[string]int{},
	}
	includes := map[string]string{} // by pool, the directory of its ringkeeper.vcl
	for _, pool := range []string{"front", "shield", "hot"} {
		includes[pool], err = l.saveInclude(ctx, tools.XDS, t.Text, pool)
		if err != nil {
			return nil, err
		}
	}
	var starting errgroup.Group
	for _, entry := range namedMember.FindAllStringSubmatch(t.Text, -1) {
		name, tier, addr := entry[1], entry[2], entry[3]
		if tier == "origin" {
			origin := l.MemberAt(name, addr)
			origin.Handle(t.ServeOrigin)
			t.Origins = append(t.Origins, origin)
			starting.Go(origin.Revive)
			continue
		}
		cache := &Cache{Addr: addr}
		t.Caches[name] = cache
		vcl := files["shield.vcl"] // for the hot tier too
		if tier == "front" {
			vcl = files["front.vcl"]
		}
		starting.Go(func() (err error) {
			cache.Process, err = l.Varnish(ctx, name, addr, vcl, "-p", "vcl_path="+dir+":"+includes[tier])
			return err
		})
	}
	if err := starting.Wait(); err != nil {
		return nil, err
	}
	t.Server, err = l.Serve(ctx, tools.XDS, t.Text)
	if err != nil {
		return nil, err
	}
	if _, err = t.Envoy(ctx, tools.Envoy, "envoy", "default"); err != nil {
		return nil, err
	}
	var names []string
	for name := range t.Caches {
		names = append(names, name)
	}
	return t, t.WaitState(ctx, "up", names...)
}

// saveInclude prints a pool's ringkeeper.vcl into a new directory, and returns that.
func (l *Lab) saveInclude(ctx context.Context, xds, poolFile, pool string) (string, error) {
	vcl, err := l.CacheConfig(ctx, xds, "varnish", poolFile, pool)
	if err != nil {
		return "", err
	}
	dir, err := os.MkdirTemp(l.Dir, pool+"-")
	if err != nil {
		return "", err
	}
	return dir, Save(filepath.Join(dir, "ringkeeper.vcl"), vcl)
}

// ServeOrigin answers with an object's version, good for an hour or for the
// seconds in its max-age parameter, and tagged with its first folder.
func (t *Tiers) ServeOrigin(w http.ResponseWriter, r *http.Request) {
	t.mu.Lock()
	t.fetches[r.RequestURI]++
	version := t.versions[r.RequestURI]
	t.mu.Unlock()
	life := r.URL.Query().Get("max-age")
	if life == "" {
		life = "3600"
	}
	w.Header().Set("Cache-Control", "max-age="+life)
	w.Header().Set("ETag", fmt.Sprintf(`"%d"`, version))
	w.Header().Set("X-Tags", "all "+strings.Split(r.URL.Path, "/")[1])
	fmt.Fprint(w, "version ", version)
}

// Fetches counts the requests for a URI that have reached an origin.
func (t *Tiers) Fetches(uri string) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.fetches[uri]
}

// Change gives an object a new body at the origins, and returns that.
func (t *Tiers) Change(uri string) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.versions[uri]++
	return fmt.Sprint("version ", t.versions[uri])
}
