package e2e

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

// badFiles lists ways to break the pool file, each with text that the error must contain.
var badFiles = []struct {
	name, reason string
	create       func(s *scenario) error
}{
	{"invalid", "nowhere", func(s *scenario) error {
		return s.xds.Save(s.file(pool("main", s.member("x")), site(www, "nowhere")))
	}},
	{"empty", "empty", func(s *scenario) error { return s.xds.Save("") }},
	{"missing", "pools.yaml", func(s *scenario) error { return os.RemoveAll(s.xds.File) }},
}

func TestBadFileChangesNothing(t *testing.T) {
	for _, bad := range badFiles {
		t.Run(bad.name, func(t *testing.T) {
			s := newScenario(t)
			m := s.members("m", 3)
			good := s.serve(pool("main", m, checked))
			before := s.stats(updates)
			refused := func() {
				s.settle()
				s.contains("status", s.status().File.Error, bad.reason)
				equal(s, "file being served", s.status().File.Hash, lab.Hash(good))
				s.until("the log shows the refusal", func() bool {
					return strings.Contains(s.xds.Log(), "level=ERROR")
				})
				equal(s, "updates", s.stats(updates).Since(before), lab.Stats{})
			}
			s.must(bad.create(s))
			refused()
			s.kill()
			s.start()
			refused()

			s.failChecks(m[0])
			s.servedBy(s.owners(keys(50)), m[1:]...)
			s.edit(pool("main", m[2]))
			s.servedBy(s.owners(keys(50)), m[2])
		})
	}
}

func TestServeExitsWithNoGoodFile(t *testing.T) {
	s := newScenario(t)
	for _, bad := range badFiles {
		s.must(bad.create(s))
		ctx, cancel := context.WithTimeout(s.ctx, lab.Timeout)
		_, err := lab.Output(ctx, "", xdsBinary, "serve",
			"-f", s.xds.File, "--state", s.xds.State, "--xds", s.xds.XDS, "--api", s.xds.API)
		cancel()
		exit, exited := errors.AsType[*exec.ExitError](err)
		if !exited || exit.ExitCode() != 1 {
			s.Fatalf("%s file: got %v, want exit code 1", bad.name, err)
		}
		_, stderr, _ := strings.Cut(err.Error(), "\n")
		s.contains(bad.name+" file", stderr, bad.reason)
	}
}
