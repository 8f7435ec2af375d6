package e2e

import (
	"crypto/tls"
	"fmt"
	"net/http"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"ringkeeper/test/lab"
)

var yamlBlock = regexp.MustCompile("(?s)```yaml\n(.*?)```")

// firstYAML returns the first YAML block of a page.
func (s *scenario) firstYAML(page string) string {
	return yamlBlock.FindStringSubmatch(s.read(page))[1]
}

// serveOrdinary is like serve, for the text of a file, and an Envoy on the bootstrap of docs/guides/bootstrap.md.
func (s *scenario) serveOrdinary(text, group string) {
	s.Helper()
	s.must(s.xds.Save(text))
	s.start()
	socket := func(address string) string {
		parsed := netip.MustParseAddrPort(address)
		return fmt.Sprintf("address: %s, port_value: %d", parsed.Addr(), parsed.Port())
	}
	changes := []string{socket("127.0.0.1:18000"), socket(s.xds.XDS), "cluster: default", "cluster: " + group}
	if slices.Contains(s.xds.BootstrapFlags, "--delta") {
		changes = append(changes, "api_type: GRPC", "api_type: DELTA_GRPC")
	}
	admin := s.lab.Addr()
	bootstrap := strings.NewReplacer(changes...).Replace(s.firstYAML("../../docs/guides/bootstrap.md"))
	if !strings.Contains(bootstrap, socket(s.xds.XDS)) {
		s.Fatalf("the bootstrap does not lead to this test's server:\n%s", bootstrap)
	}
	bootstrap += "admin: {address: {socket_address: {" + socket(admin) + "}}}\n"
	var err error
	s.envoy, err = s.xds.EnvoyOn(s.ctx, envoyBinary, "edge-1", bootstrap, admin)
	s.must(err)
	s.settle()
}

var loopbackAddress = regexp.MustCompile(`127\.0\.0\.\d+(:\d+)?|\[::1\]:\d+`)

// inLab gives a pool file addresses of the lab, and starts its members. Those on 127.0.0.1 are taken
// for listeners, and the one on port 8080 becomes s.edge.
func (s *scenario) inLab(text string) (moved string, members []*lab.Member) {
	s.edge = s.lab.Addr()
	addresses := map[string]string{"127.0.0.1:8080": s.edge}
	moved = loopbackAddress.ReplaceAllStringFunc(text, func(address string) string {
		switch {
		case addresses[address] != "":
		case strings.HasPrefix(address, "127.0.0.1:"):
			addresses[address] = s.lab.Addr()
		default:
			m := s.member("")
			members = append(members, m)
			addresses[address] = m.Addr
		}
		return addresses[address]
	})
	return moved, members
}

func TestOrdinaryBootstrapServesTheREADMEsExample(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		text, members := s.inLab(s.firstYAML("../../README.md"))
		s.serveOrdinary(text, "default")
		s.awaitAllUp()
		requests := keys(100)
		owners := s.owners(requests)
		s.servedBy(owners, members...)
		for i, answer := range s.where(requests) {
			equal(s, "owner of "+answer.URL, owners[i], answer.Address)
		}

		problems := strings.Join(s.status().Problems, "\n")
		s.contains("problems", problems, "lacks the runtime layer")
		s.contains("problems", problems, "lacks the cluster name ringkeeper/xds")

		// No report can say that the member is idle.
		_, err := lab.Output(s.ctx, "", xdsBinary, "drain", "caches/big", "--wait", "--timeout", "2s", "--api", s.xds.API)
		s.contains("the end of the wait", fmt.Sprint(err), "no load report")
		s.servedBy(s.owners(requests), members[:2]...)
	})
}

func TestOrdinaryBootstrapIsToldOfALargePattern(t *testing.T) {
	s := newScenario(t)
	s.expectsNACK = true
	main := pool("main", s.member("m"))
	s.serveOrdinary(s.file(main), "default")
	s.must(s.xds.Save(s.file(main, site(www, "main", "routes: {match: {regex: '/[0-9a-f]{200}'}, respond: 204}"))))
	s.until("the status names the setting", func() bool {
		return strings.Contains(strings.Join(s.status().Problems, "\n"), "raise re2.max_program_size.error_level")
	})
	equal(s, "status on the previous routes", s.send(get("/")).Status, http.StatusOK)
}

// Each file gets new listeners, which accept a connection only once they have that file's routes.
func TestOrdinaryBootstrapRoutesTheGoldenFiles(t *testing.T) {
	onBothProtocols(t, func(s *scenario) {
		s.serveOrdinary(s.file(pool("main", s.member("m"))), "front")
		authority, err := s.lab.Authority()
		s.must(err)
		id, err := authority.Issue(www, "origin.example.com")
		s.must(err)
		files := strings.NewReplacer(
			"ca.crt", authority.CertFile, "a.crt", id.CertFile, "a.key", id.KeyFile, "b.crt", id.CertFile, "b.key", id.KeyFile,
			"/var/log", s.lab.Dir)
		paths, err := filepath.Glob("../../internal/snapshot/testdata/*.yaml")
		if err != nil || len(paths) == 0 {
			s.Fatalf("there are no golden files: %v", err)
		}
		for _, path := range paths {
			name := filepath.Base(path)
			text, members := s.inLab(files.Replace(s.read(path)))
			if name == "tls-to-members.yaml" {
				for _, m := range members {
					s.must(m.Secure(id))
				}
			}
			s.must(s.xds.Apply(s.ctx, text))
			s.must(lab.Accepting(s.ctx, s.edge))
			if name == "tls-to-clients.yaml" {
				s.answersAsPredicted(name, "https", &tls.Config{RootCAs: authority.Roots(), ServerName: www})
			} else {
				s.answersAsPredicted(name, "http", nil)
			}
		}
	})
}

// answersAsPredicted compares Envoy with `xds where`, for URLs that take the golden files' routes.
func (s *scenario) answersAsPredicted(file, scheme string, secure *tls.Config) {
	s.Helper()
	requests := keys(8)
	for _, uri := range []string{
		"/a?b=1", "/a.mp4", "/123", "/plain", "/script/a.js", "/files/a", "/session", "/old/a?b",
		"/1/2/3/4/5/6/7/8/9/10/0123456789.mp4", "/blobs/sha256:" + strings.Repeat("a", 36),
	} {
		requests = append(requests, get(uri))
	}
	transport := &http.Transport{TLSClientConfig: secure}
	defer transport.CloseIdleConnections()
	for i, answer := range s.where(requests, "--listener", "edge", "--client", "127.0.0.1") {
		request, err := http.NewRequestWithContext(s.ctx, http.MethodGet, scheme+"://"+s.edge+requests[i].URI, nil)
		s.must(err)
		request.Host = www
		response, err := transport.RoundTrip(request)
		s.must(err)
		s.must(response.Body.Close())
		what := file + ", " + requests[i].URI
		if answer.Local.Status != 0 {
			equal(s, what+": status", response.StatusCode, answer.Local.Status)
			equal(s, what+": location", response.Header.Get("Location"), answer.Local.Location)
			continue
		}
		equal(s, what+": status", response.StatusCode, http.StatusOK)
		if answer.Address != "" { // otherwise no key decides
			equal(s, what+": owner", response.Header.Get(lab.MemberHeader), answer.Address)
		}
	}
}
