package config

import (
	"reflect"
	"regexp"
	"slices"
)

func (d *decoder) checkHandling(h *Handling, pools namespace) {
	d.checkDestination(h, pools)
	if q := h.Query; q != nil && len(q.Drop) == 0 && !q.Sort {
		h.Query = nil
	}
	for i := range h.Key {
		if part := &h.Key[i]; !d.invalid[part] && slices.Contains(h.Key[:i], *part) {
			d.reject(part, "key part %s is listed twice; list it once", quote(part.String()))
		}
	}
	for i := range h.Rewrite {
		d.checkRewrite(&h.Rewrite[i])
	}
	for i := range h.Headers {
		d.checkHeaderRule(&h.Headers[i])
	}
	d.checkRange(h)
}

// checkRange also turns `range: {full: false}` into no Range.
func (d *decoder) checkRange(h *Handling) {
	r := h.Range
	if r == nil || d.invalid[r] || d.invalid[&r.Full] || d.invalid[&r.PartSize] {
		return
	}
	switch {
	case r.Full && r.PartSize > 0:
		d.reject(&r.PartSize, "range takes one of full and part_size; keep one of the two")
	case r.PartSize > 0 && r.PartSize < 1000:
		d.warnings.add(d.locations[&r.PartSize].key, "part_size is only %d bytes; give it a unit, as in %[1]dMB",
			r.PartSize)
	case !r.Full && r.PartSize == 0:
		if !d.given(&r.Full) {
			d.reject(r, "range is empty; give it `full: true` or a part_size")
		}
		h.Range = nil
	}
}

func (d *decoder) checkRewrite(r *Rewrite) {
	if d.invalid[&r.Pattern] || d.invalid[&r.To] {
		return
	}
	groups := regexp.MustCompile(string(r.Pattern)).NumSubexp()
	r.Expand(func(n int) string {
		if n > groups {
			d.reject(&r.To, "to refers to group %d, and the pattern has %d; put parentheses around the part to keep",
				n, groups)
		}
		return ""
	})
}

func (d *decoder) checkHeaderRule(r *HeaderRule) {
	if d.invalid[r] {
		return
	}
	if d.omitted(&r.Set) && d.omitted(&r.Add) && d.omitted(&r.Copy) && d.omitted(&r.Remove) && !r.Last {
		d.reject(r, "the header rule does nothing; give it set, add, copy or remove")
	}
	for name := range r.Copy {
		if key := (mapEntry{&r.Copy, name}); name == "host" {
			d.reject(key, "a client's own text must not become the Host; use set")
		} else if _, set := r.Set[name]; set {
			d.reject(key, "header %s is also set by this rule; keep one of the two", name)
		}
	}
	if key := (mapEntry{&r.Add, "host"}); d.given(key) {
		d.reject(key, "a request has one Host; use set")
	}
	if i := slices.Index(r.Remove, "host"); i >= 0 {
		d.reject(&r.Remove[i], "a request must have a Host; use set to change it")
	}
	if key := (mapEntry{&r.Set, "host"}); d.given(key) && !d.invalid[key] {
		if _, err := parseAuthority(r.Set["host"]); err != nil {
			d.reject(key, "host %s %v", quote(r.Set["host"]), err)
		}
	}
}

// Always reports whether the Match has no condition.
func (m Match) Always() bool { return reflect.ValueOf(m).IsZero() }
