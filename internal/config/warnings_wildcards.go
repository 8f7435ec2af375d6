package config

import "strings"

// warnAboutWildcards finds the names of parameters and cookies that look like globs, and are literal.
func (d *decoder) warnAboutWildcards(s *Site) {
	d.warnAboutWildcardsIn(&s.Handling)
	for i := range s.Routes {
		d.warnAboutWildcardCookie(&s.Routes[i].Match)
		d.warnAboutWildcardsIn(&s.Routes[i].Handling)
	}
}

func (d *decoder) warnAboutWildcardsIn(h *Handling) {
	for i, part := range h.Key {
		at := d.locations[&h.Key[i]].value
		switch {
		case !strings.Contains(part.Name, "*"):
		case part.Kind == KeyQuery:
			d.warnings.add(at, "%s is the parameter of that very name, as * is no wildcard here; "+
				"key on uri, and leave parameters out with `query: {drop: [utm_*]}`", quote(part.String()))
		case part.Kind == KeyCookie:
			d.warnings.add(at, "%s is the cookie of that very name, as * is no wildcard here; "+
				"name the cookie in full, or give such requests a route with cookie_prefix", quote(part.String()))
		}
	}
	for i := range h.Headers {
		d.warnAboutWildcardCookie(&h.Headers[i].Match)
	}
}

func (d *decoder) warnAboutWildcardCookie(m *Match) {
	for _, name := range []*string{&m.Cookie, &m.CookiePrefix} {
		if start, _, found := strings.Cut(*name, "*"); found {
			d.warnings.add(d.locations[name].value, "%s is taken literally, as * is no wildcard here; write `cookie_prefix: %s`",
				quote(*name), start)
		}
	}
}
