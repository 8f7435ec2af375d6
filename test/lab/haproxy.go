package lab

import "context"

// HAProxy starts an HAProxy on a configuration, and waits until it listens at addr.
func (l *Lab) HAProxy(ctx context.Context, addr, config string) (*Process, error) {
	haproxy, err := Program("haproxy", "haproxy")
	if err != nil {
		return nil, err
	}
	path, err := l.WriteFile("haproxy-"+addr+".cfg", "global\n  nbthread 1\n  maxconn 1000\n"+config)
	if err != nil {
		return nil, err
	}
	p, err := l.Start("haproxy", haproxy, "-db", "-f", path)
	if err != nil {
		return nil, err
	}
	return p, p.Until(ctx, func() error { return dial(addr) })
}
