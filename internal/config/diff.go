package config

import (
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
)

// Change is one setting that differs between two files. Before is empty for
// something added, and After for something removed.
type Change struct {
	Path   string `json:"path"`
	Before string `json:"before"`
	After  string `json:"after"`
}

// Diff returns what differs in meaning between two files, whatever their spelling.
func Diff(before, after *Config) []Change {
	return diff([]Change{}, "", reflect.ValueOf(before), reflect.ValueOf(after))
}

// diff appends the differences between two values. An invalid Value is one that is absent.
func diff(changes []Change, path string, before, after reflect.Value) []Change {
	before, after = reflect.Indirect(before), reflect.Indirect(after)
	if before.IsValid() && after.IsValid() {
		if reflect.DeepEqual(before.Interface(), after.Interface()) {
			return changes
		}
		if isSection(before.Type()) {
			for _, f := range layoutOf(before.Type()).fields {
				changes = diff(changes, strings.TrimPrefix(path+"."+f.key, "."), f.in(before), f.in(after))
			}
			return changes
		}
		if was := entriesByName(before); was != nil {
			is := entriesByName(after)
			names := slices.AppendSeq(sortedKeys(was), maps.Keys(is))
			for _, name := range sortedSet(names) {
				changes = diff(changes, path+"."+name, was[name], is[name])
			}
			return changes
		}
	}
	if was, is := format(before), format(after); was != is {
		changes = append(changes, Change{path, was, is})
	}
	return changes
}

// entriesByName returns the entries of a collection whose order means nothing, or nil for any other value.
func entriesByName(v reflect.Value) map[string]reflect.Value {
	entries := map[string]reflect.Value{}
	switch t := v.Type(); {
	case t.Kind() == reflect.Map && t.Elem().Kind() == reflect.Pointer:
		for key, value := range v.Seq2() {
			entries[key.String()] = value
		}
	case t == reflect.TypeFor[[]Member](), t == reflect.TypeFor[[]Child]():
		for _, item := range v.Seq2() {
			entries[item.FieldByName("Name").String()] = item
		}
	default:
		return nil
	}
	return entries
}

// format writes a value much as a file would, leaving out the fields that have their defaults.
func format(v reflect.Value) string {
	v = reflect.Indirect(v)
	if !v.IsValid() {
		return ""
	}
	var parts []string
	switch value := v.Interface().(type) {
	case Opaque:
		text, _ := json.Marshal(value) // it holds only what JSON can
		return string(text)
	case fmt.Stringer:
		return value.String()
	}
	switch {
	case isSection(v.Type()):
		for _, f := range layoutOf(v.Type()).fields {
			byDefault := reflect.New(f.in(v).Type()).Elem()
			newDecoder().applyDefault(byDefault, f)
			if text := format(f.in(v)); text != format(byDefault) {
				parts = append(parts, f.key+": "+text)
			}
		}
	case v.Kind() == reflect.Map:
		for key, value := range v.Seq2() {
			parts = append(parts, key.String()+": "+format(value))
		}
		slices.Sort(parts)
	case v.Kind() == reflect.Slice:
		for _, item := range v.Seq2() {
			parts = append(parts, format(item))
		}
		return "[" + strings.Join(parts, ", ") + "]"
	default:
		return fmt.Sprint(v.Interface())
	}
	return "{" + strings.Join(parts, ", ") + "}"
}

func (r StatusRange) String() string {
	if r.From == r.To {
		return fmt.Sprint(r.From)
	}
	return fmt.Sprintf("%d-%d", r.From, r.To)
}

func (t HeaderTest) String() string {
	if t.Exact {
		return quote(t.Value)
	}
	return fmt.Sprint(t.Present)
}

func (m Match) String() string {
	type plain Match // without this method
	return format(reflect.ValueOf(plain(m)))
}
