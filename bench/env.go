package main

import (
	"context"
	"fmt"
	"strings"

	"ringkeeper/test/lab"
)

const host = "www.example.com"

// env is the environment of one benchmark. A measurement is worthless after any error,
// so must and check abort the benchmark by panicking. Call them only on its own goroutine.
type env struct {
	*lab.Lab
	ctx   context.Context
	tools lab.Tools
}

// aborted is the panic value of check, which withEnv recovers.
type aborted struct{ error }

func check(err error) {
	if err != nil {
		panic(aborted{err})
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// withEnv runs a function in a lab of its own, and returns the error that aborted it, if any.
func withEnv(ctx context.Context, tools lab.Tools, run func(*env)) (err error) {
	l, err := lab.New()
	if err != nil {
		return err
	}
	defer l.Close()
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case aborted:
			err = cause.error
		default:
			panic(cause)
		}
	}()
	run(&env{l, ctx, tools})
	return nil
}

// isolated runs a function in a new lab, and stops all that it started when it returns.
func (e *env) isolated(run func(*env)) { check(withEnv(e.ctx, e.tools, run)) }

// poolFile returns a file with one listener, and one pool with the given settings.
func poolFile(addr string, members []*lab.Member, settings string) string {
	const format = `version: 1
listeners: {edge: %s}
sites: {www: {hosts: %s, pool: main}}
pools: {main: {members: [%s], %s}}
`
	return fmt.Sprintf(format, addr, host, memberList(members), settings)
}

// memberList returns the items of a pool's members list.
func memberList(members []*lab.Member) string { return formatMembers(members, "%[4]s, ") }

// unstartedMembers returns members that have names and addresses, but do not listen.
func (e *env) unstartedMembers(n int) []*lab.Member {
	members := make([]*lab.Member, n)
	for i := range members {
		members[i] = &lab.Member{Name: fmt.Sprint("m", i), Addr: e.Addr()}
	}
	return members
}

// formatMembers formats every member's name, IP address, port and pool-file entry, in that order.
func formatMembers(members []*lab.Member, format string) string {
	var text strings.Builder
	for _, m := range members {
		ip, port, _ := strings.Cut(m.Addr, ":")
		fmt.Fprintf(&text, format, m.Name, ip, port, m)
	}
	return text.String()
}

// ringkeeper starts xds on a file, and an Envoy.
func (e *env) ringkeeper(text string) (*lab.Server, *lab.Envoy) {
	server := must(e.Serve(e.ctx, e.tools.XDS, text))
	return server, must(server.Envoy(e.ctx, e.tools.Envoy, "envoy", "default"))
}
