package lab

import (
	"context"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
)

const trafficServerLayout = `prefix: /usr
exec_prefix: /usr
bindir: /usr/bin
sbindir: /usr/sbin
libdir: /usr/lib/trafficserver
libexecdir: /usr/lib/trafficserver/modules
includedir: /usr/include
sysconfdir: %[1]s
datadir: %[1]s
localstatedir: %[1]s
runtimedir: %[1]s
logdir: %[1]s
cachedir: %[1]s
`

// It listens only once its cache is ready, and has no name server but a closed port of its own address.
const trafficServerRecords = `CONFIG proxy.config.http.server_ports STRING %[2]d:ip-in=%[1]s
CONFIG proxy.config.admin.user_id STRING #-1
CONFIG proxy.config.http.wait_for_cache INT 2
CONFIG proxy.config.url_remap.pristine_host_hdr INT 1
CONFIG proxy.config.exec_thread.autoconfig INT 0
CONFIG proxy.config.exec_thread.limit INT 1
CONFIG proxy.config.cache.threads_per_disk INT 1
CONFIG proxy.config.log.logging_enabled INT 0
CONFIG proxy.config.crash_log_helper STRING NULL
CONFIG proxy.config.dns.resolv_conf STRING NULL
CONFIG proxy.config.dns.nameservers STRING %[1]s:%[2]d
CONFIG proxy.config.diags.output.error STRING E
CONFIG proxy.config.diags.output.fatal STRING E
`

// TrafficServer starts an Apache Traffic Server at addr in front of a backend, and waits
// until it listens. rules are for its header_rewrite plug-in.
func (l *Lab) TrafficServer(ctx context.Context, name, addr, backend, rules string) (*Process, error) {
	server, err := Program("traffic_server", "trafficserver")
	if err != nil {
		return nil, err
	}
	listen, err := netip.ParseAddrPort(addr)
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp(l.Dir, "trafficserver-")
	if err != nil {
		return nil, err
	}
	for file, text := range map[string]string{
		"runroot.yaml":   fmt.Sprintf(trafficServerLayout, dir),
		"records.config": fmt.Sprintf(trafficServerRecords, listen.Addr(), listen.Port()),
		"remap.config":   fmt.Sprintf("map / http://%s/\n", backend),
		"storage.config": dir + " 144M\n", // a sparse file, a little over the least that it takes
		"ip_allow.yaml":  "ip_allow: [{apply: in, ip_addrs: 127.0.0.0/8, action: allow, methods: ALL}]\n",
		"plugin.config":  "header_rewrite.so rules.config\n",
		"rules.config":   rules,
	} {
		if err := Save(filepath.Join(dir, file), text); err != nil {
			return nil, err
		}
	}
	p, err := l.Start(name, server, "--run-root="+filepath.Join(dir, "runroot.yaml"))
	if err != nil {
		return nil, err
	}
	return p, p.Until(ctx, func() error { return dial(addr) })
}
