package config

import (
	"reflect"
	"regexp"
	"slices"
)

func (d *decoder) checkHandling(h *Handling, pools namespace) {
	d.resolve(&h.Pool, pools)
	for i := range h.Key {
		if part := &h.Key[i]; !d.broken[part] && slices.Contains(h.Key[:i], *part) {
			d.refuse(part, "key part %s is listed twice; list it once", quote(part.String()))
		}
	}
	for i := range h.Rewrite {
		d.checkRewrite(&h.Rewrite[i])
	}
	for i := range h.Headers {
		d.checkHeaderRule(&h.Headers[i])
	}
	if r := h.Range; r != nil && !d.broken[r] && !d.broken[&r.Full] && !d.broken[&r.PartSize] {
		if r.Full && r.PartSize > 0 {
			d.refuse(&r.PartSize, "range takes one of full and part_size; keep one of the two")
		} else if r.PartSize > 0 && r.PartSize < 1000 {
			d.warnings.add(d.places[&r.PartSize].key, "part_size is only %d bytes; give it a unit, as in %[1]dMB", r.PartSize)
		} else if !r.Full && r.PartSize == 0 {
			if !d.given(&r.Full) {
				d.refuse(r, "range says nothing; give it `full: true` or a part_size")
			}
			h.Range = nil
		}
	}
}

func (d *decoder) checkRewrite(r *Rewrite) {
	if d.broken[&r.Pattern] || d.broken[&r.To] {
		return
	}
	groups := regexp.MustCompile(string(r.Pattern)).NumSubexp()
	r.Expand(func(n int) string {
		if n > groups {
			d.refuse(&r.To, "to refers to group %d, and the pattern has %d; put brackets round the part to keep", n, groups)
		}
		return ""
	})
}

func (d *decoder) checkHeaderRule(r *HeaderRule) {
	if d.broken[r] {
		return
	}
	if d.omitted(&r.Set) && d.omitted(&r.Add) && d.omitted(&r.Remove) && !r.Last {
		d.refuse(r, "the header rule does nothing; give it set, add or remove")
	}
	if key := (tableKey{&r.Add, "host"}); d.given(key) {
		d.refuse(key, "a request has one Host; use set")
	}
	if i := slices.Index(r.Remove, "host"); i >= 0 {
		d.refuse(&r.Remove[i], "a request must have a Host; use set to change it")
	}
	if key := (tableKey{&r.Set, "host"}); d.given(key) && !d.broken[key] {
		if _, err := parseAuthority(r.Set["host"]); err != nil {
			d.refuse(key, "host %s %v", quote(r.Set["host"]), err)
		}
	}
}

// Always reports whether the Match has no condition.
func (m Match) Always() bool { return reflect.ValueOf(m).IsZero() }
