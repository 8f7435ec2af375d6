package main

import (
	"context"
	"fmt"
	"strings"

	"ringkeeper/internal/lab"
)

const host = "www.example.com"

// rig is one benchmark's lab. A measurement is worthless after any error, so
// must and check abandon it; they belong on the benchmark's own goroutine.
type rig struct {
	*lab.Lab
	ctx   context.Context
	tools lab.Tools
}

type abandoned struct{ error }

func check(err error) {
	if err != nil {
		panic(abandoned{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// withRig runs a function in a lab of its own, and returns why it was abandoned.
func withRig(ctx context.Context, tools lab.Tools, run func(*rig)) (err error) {
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case abandoned:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	run(&rig{l, ctx, tools})
	return nil
}

// aside runs a function in another lab, which ends with it.
func (r *rig) aside(run func(*rig)) { check(withRig(r.ctx, r.tools, run)) }

// poolFile returns a file with one listener, and one pool with the given settings.
func poolFile(addr string, members []*lab.Member, settings string) string {
	return fmt.Sprintf("version: 1\nlisteners: {edge: %s}\nsites: {www: {hosts: %s, pool: main}}\npools: {main: {members: [%s], %s}}\n",
		addr, host, each(members, "%[4]s, "), settings)
}

// each formats every member's name, IP address, port and pool-file entry, in that order.
func each(members []*lab.Member, format string) string {
	var text strings.Builder
	for _, m := range members {
		ip, port, _ := strings.Cut(m.Addr, ":")
		fmt.Fprintf(&text, format, m.Name, ip, port, m)
	}
	return text.String()
}

// ringkeeper starts xds on a file, and an Envoy.
func (r *rig) ringkeeper(text string) (*lab.Server, *lab.Envoy) {
	server := must(r.Serve(r.ctx, r.tools.XDS, text))
	return server, must(server.Envoy(r.ctx, r.tools.Envoy, "envoy", "default"))
}
