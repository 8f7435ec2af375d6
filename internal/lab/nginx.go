package lab

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
)

const nginxFile = `daemon off; master_process off; pid nginx.pid; error_log stderr crit;
events {}
http {
  access_log off;
  client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
  server { listen %s; %s }
}
`

// Nginx starts an nginx at addr with the given directives in its one server block,
// and waits until it listens.
func (l *Lab) Nginx(ctx context.Context, name, addr, directives string) (*Process, error) {
	nginx, err := Program("nginx", "nginx-light")
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.Dir, "nginx-")
	if err != nil {
		return nil, err
	}
	path := filepath.Join(dir, "nginx.conf")
	if err := Save(path, fmt.Sprintf(nginxFile, addr, directives)); err != nil {
		return nil, err
	}
	p, err := l.Start(name, nginx, "-e", "stderr", "-p", dir, "-c", path)
	if err != nil {
		return nil, err
	}
	return p, p.Until(ctx, func() error { return dial(addr) })
}
