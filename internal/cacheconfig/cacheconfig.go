// Package cacheconfig writes the cache's side of a pool's settings, for Varnish and nginx.
//
// Each output is a frame (templates/varnish.vcl, templates/nginx.conf) that includes one
// template for each feature. A feature has a field in settings, which holds only values
// that are safe to print as they are.
package cacheconfig

import (
	"embed"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"text/template"

	"ringkeeper/internal/config"
)

//go:embed templates
var files embed.FS

var templates = template.Must(template.ParseFS(files, "templates/*"))

// Options are the choices that a pool file does not hold.
type Options struct {
	// Purgers are the networks that may purge. With none, loopback may.
	Purgers []netip.Prefix
}

// settings is what the templates read.
type settings struct {
	Pool  string
	Purge purgeSettings
}

// Varnish returns a VCL file, to be included after the backends and before the subroutines.
func Varnish(cfg *config.Config, pool string, options Options) (string, error) {
	s, err := settingsOf(cfg, pool, options)
	if err != nil {
		return "", err
	}
	return render("varnish.vcl", s)
}

// NginxConfig is the configuration of an nginx, by the context that each part belongs in.
type NginxConfig struct {
	// HTTP goes in the http block, once.
	HTTP string
	// Location goes in each location that has a proxy_cache.
	Location string
	// Warnings name the pool's settings that nginx cannot honour.
	Warnings []string
}

// Nginx returns the configuration of an nginx that has the ngx_cache_purge module.
func Nginx(cfg *config.Config, pool string, options Options) (NginxConfig, error) {
	var out NginxConfig
	s, err := settingsOf(cfg, pool, options)
	if err != nil {
		return out, err
	}
	purge := cfg.Pools[pool].Purge
	if purge.URL == nil {
		return out, fmt.Errorf("pool %s: nginx can purge only by URL, and purge.url is off; turn it on", pool)
	}
	if purge.Key != nil {
		out.Warnings = append(out.Warnings,
			fmt.Sprintf("pool %s has a purge.key, but nginx cannot purge by key, and will refuse each such purge", pool))
	}
	out.HTTP, err = render("nginx http", s)
	if err != nil {
		return out, err
	}
	out.Location, err = render("nginx location", s)
	return out, err
}

// String returns one file for the http block, with the location's part in a comment.
func (c NginxConfig) String() string {
	var out strings.Builder
	out.WriteString(c.HTTP)
	out.WriteString("\n# The other part, which `--part location` prints by itself:\n#\n")
	for line := range strings.Lines(c.Location) {
		out.WriteString(strings.TrimSpace("#   "+line) + "\n")
	}
	return out.String()
}

func settingsOf(cfg *config.Config, name string, options Options) (settings, error) {
	pool := cfg.Pools[name]
	switch {
	case pool == nil:
		return settings{}, fmt.Errorf("the file has no pool %q; %s", name,
			config.Suggest(name, slices.Sorted(maps.Keys(cfg.Pools))))
	case pool.Children != nil:
		return settings{}, fmt.Errorf("pool %s is made of pools, which have their own settings; name one, such as %s",
			name, pool.Children[0].Name)
	case pool.Purge == nil:
		return settings{}, fmt.Errorf("pool %s has no setting that needs the cache's help; give it `purge: true`", name)
	}
	purge, err := purgeSettingsOf(pool.Purge, options.Purgers)
	if err != nil {
		return settings{}, fmt.Errorf("pool %s: %w", name, err)
	}
	return settings{Pool: name, Purge: purge}, nil
}

func render(name string, s settings) (string, error) {
	var out strings.Builder
	err := templates.ExecuteTemplate(&out, name, s)
	return out.String(), err
}
