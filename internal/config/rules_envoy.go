package config

import (
	"path"
	"slices"
	"strings"
)

// Limits past which Envoy rejects what it is sent.
const (
	// maxAddedHeaders bounds the header lines that one route adds.
	maxAddedHeaders = 1000
	// maxFileName and maxFilePath are Linux's, in bytes.
	maxFileName = 255
	maxFilePath = 4095
	// locatorScheme begins the resource names that Envoy parses as URLs.
	locatorScheme = "xdstp:"
)

// checkEnvoyLimits refuses what Envoy would reject, and nothing that it is not sent.
// It needs a Config that is otherwise valid.
func (d *decoder) checkEnvoyLimits(cfg *Config) {
	for _, l := range cfg.Listeners {
		d.checkLogPath(&l.AccessLog)
		for i := range l.TLS {
			d.checkSecretName(&l.TLS[i].Cert)
		}
	}
	for name := range sitesByPool(cfg) {
		p := cfg.Pools[name]
		if strings.HasPrefix(name, locatorScheme) && !p.Compound() {
			d.problems.add(d.locations[p].key, "Envoy takes a name that begins with %s for a URL; rename pool %s",
				locatorScheme, quote(name))
		}
	}
	for _, s := range cfg.Sites {
		for _, r := range s.Rules() {
			d.checkAddedHeaders(r.Handling, cfg)
		}
	}
}

// checkLogPath refuses the paths that no host can open as a file.
func (d *decoder) checkLogPath(log *string) {
	if *log == "" {
		return
	}
	_, file := path.Split(*log)
	tooLong := func(name string) bool { return len(name) > maxFileName }
	switch {
	case file == "" || file == "." || file == "..":
		d.reject(log, "access_log %s is a directory; name a file in it", quote(*log))
	case len(*log) > maxFilePath:
		d.reject(log, "access_log %s %v", quote(*log), errTooLong(maxFilePath))
	case slices.ContainsFunc(strings.Split(*log, "/"), tooLong):
		d.reject(log, "a name in access_log %s %v", quote(*log), errTooLong(maxFileName))
	}
}

// checkSecretName checks a certificate's path, which is also the name by which Envoy asks for it.
func (d *decoder) checkSecretName(cert *string) {
	if *cert == "*" || strings.HasPrefix(*cert, locatorScheme) {
		d.reject(cert, "cert %s has a meaning of its own to Envoy; write %s", quote(*cert), quote("./"+*cert))
	}
}

// checkAddedHeaders bounds the rules that become part of an Envoy route. The others
// are run by a script, which has no such limit.
func (d *decoder) checkAddedHeaders(h Handling, cfg *Config) {
	conditional := func(r HeaderRule) bool { return !r.Match.Always() }
	scripted := h.Changes("host") || h.Changes("x-forwarded-proto") || slices.ContainsFunc(h.Headers, conditional)
	if len(h.Headers) == 0 || scripted {
		return
	}
	limit := maxAddedHeaders
	if usesSessions(cfg.Pools[h.Pool], cfg) {
		limit-- // for the header that names the client's connection
	}
	if added := addedLines(h.Headers); added > limit {
		d.reject(&h.Headers[0],
			"these rules set or add %s headers, more than Envoy takes on one route; keep to at most %s",
			commas(added), commas(limit))
	}
}

// addedLines counts the lines that are left once unconditional rules have all been applied.
func addedLines(rules []HeaderRule) int {
	lines := map[string]int{}
	for _, r := range rules {
		for _, name := range r.Remove {
			delete(lines, name)
		}
		for name := range r.Set {
			lines[name] = 1
		}
		for name := range r.Copy {
			lines[name] = 1
		}
		for name := range r.Add {
			lines[name]++
		}
		if r.Last {
			break
		}
	}
	total := 0
	for _, n := range lines {
		total += n
	}
	return total
}

func usesSessions(p *Pool, cfg *Config) bool {
	bySession := func(c Child) bool { return cfg.Pools[c.Name].Balance == Session }
	return p.Balance == Session || slices.ContainsFunc(p.Children, bySession)
}
