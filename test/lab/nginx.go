package lab

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

const nginxFile = `%s
daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  %s
}
`

const nginxCacheLocation = `location / {
  proxy_pass http://%s; proxy_http_version 1.1; proxy_set_header Host $http_host;
  add_header X-Cache-Status $upstream_cache_status;
  %s
}`

const nginxPurgeModule = "/usr/lib/nginx/modules/ngx_http_cache_purge_module.so"

// Nginx starts an nginx at addr with the given directives in its one server block,
// and waits until it listens.
func (l *Lab) Nginx(ctx context.Context, name, addr, directives string) (*Process, error) {
	return l.NginxServers(ctx, name, addr, nginxServer(addr, directives))
}

// NginxServers is like Nginx, but takes the whole content of the http block.
func (l *Lab) NginxServers(ctx context.Context, name, addr, inHTTP string) (*Process, error) {
	return l.startNginx(ctx, name, addr, fmt.Sprintf(nginxFile, "", inHTTP))
}

func nginxServer(addr, directives string) string {
	return fmt.Sprintf("\nserver { listen %s; %s }", addr, directives)
}

// NginxCache starts a caching nginx at addr in front of a backend, with the purge module.
// inHTTP and inLocation are directives for those blocks. Its zone is named cache, and its
// responses say HIT or MISS in X-Cache-Status.
func (l *Lab) NginxCache(ctx context.Context, name, addr, backend, inHTTP, inLocation string) (*Process, error) {
	return l.NginxWith(ctx, name, addr, backend, NginxParts{HTTP: inHTTP, Location: "proxy_cache cache;\n" + inLocation})
}

// NginxParts are directives, by the block that they go in.
type NginxParts struct{ HTTP, Server, Location string }

// NginxConfig returns the parts that `xds cache-config nginx` prints for NginxWith.
func (l *Lab) NginxConfig(ctx context.Context, xds, poolFile, pool string, flags ...string) (NginxParts, error) {
	var parts NginxParts
	for name, part := range map[string]*string{"http": &parts.HTTP, "server": &parts.Server, "location": &parts.Location} {
		text, err := l.CacheConfig(ctx, xds, "nginx", poolFile, pool, append([]string{"--zone=cache", "--part", name}, flags...)...)
		if err != nil {
			return parts, err
		}
		*part = text
	}
	return parts, nil
}

// NginxWith is like NginxCache, but leaves it to the parts to turn the cache on.
func (l *Lab) NginxWith(ctx context.Context, name, addr, backend string, parts NginxParts) (*Process, error) {
	if _, err := os.Stat(nginxPurgeModule); err != nil {
		return nil, fmt.Errorf("install Debian's package libnginx-mod-http-cache-purge: %w", err)
	}
	inHTTP := "proxy_cache_path cache keys_zone=cache:16m;\n" + parts.HTTP
	inServer := parts.Server + "\n" + fmt.Sprintf(nginxCacheLocation, backend, parts.Location)
	return l.startNginx(ctx, name, addr, fmt.Sprintf(nginxFile, "load_module "+nginxPurgeModule+";", inHTTP+nginxServer(addr, inServer)))
}

func (l *Lab) startNginx(ctx context.Context, name, addr, text string) (*Process, error) {
	nginx, err := Program("nginx", "nginx-light")
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.Dir, "nginx-")
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "nginx.conf")
	if err := Save(path, text); err != nil {
		return nil, err
	}
	p, err := l.Start(name, nginx, "-e", "stderr", "-p", dir, "-c", path)
	if err != nil {
		return nil, err
	}
	return p, p.Until(ctx, func() error { return dial(addr) })
}
