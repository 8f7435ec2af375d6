package config

import (
	"reflect"
	"time"
)

// warn notes what is valid but unlikely to be meant. It needs a valid Config.
func (d *decoder) warn(cfg *Config) {
	routed, children := map[string]bool{}, map[string]bool{}
	for _, s := range cfg.Sites {
		for _, r := range s.Rules() {
			routed[r.Pool] = true
		}
		d.warnOfRoutes(s.Routes)
		d.warnOfBypasses(s, cfg)
	}
	d.warnOfLoops(cfg)
	for _, p := range cfg.Pools {
		for _, c := range p.Children {
			children[c.Name] = true
		}
	}
	for _, p := range cfg.Pools {
		switch {
		case routed[p.Name]:
			d.warnOfIdle(p)
		case children[p.Name]:
			d.warnOfParentSettings(p)
		case p.Purge != nil && p.Purge.Key != nil: // purges use it
		default:
			d.warnings.add(d.places[p].key, "nothing uses pool %s; name it in a site, or remove it", quote(p.Name))
		}
		if p.Balance != Ring && d.given(&p.Points) {
			d.warnings.add(d.places[&p.Points].key, "points has no effect with balance %s; remove it", p.Balance)
		}
		if sum := p.totalPoints(); p.Balance == Ring && sum > largeRing {
			d.warnings.add(d.places[p].key, "pool %s has %s ring points, which every proxy rebuilds at each change; %s", quote(p.Name), commas(sum), smallerRing)
		}
	}
}

func (d *decoder) warnOfIdle(p *Pool) {
	t := &p.Timeouts
	if all := t.Receive * time.Duration(p.Retries+1); t.Idle > 0 && t.Idle < all {
		d.warnings.add(d.places[t].key, "idle %s can end a request before its tries have had %s (receive × %d); raise idle, or lower receive or retries",
			t.Idle, all, p.Retries+1)
	}
}

func (d *decoder) warnOfParentSettings(p *Pool) {
	walkFields(reflect.ValueOf(p).Elem(), "", func(path string, f *field, ptr any) {
		if f.has("parent") && d.given(ptr) {
			d.warnings.add(d.places[ptr].key, "%s has no effect on a pool that serves only as a child; set it on the compound pool", path)
		}
	})
}
