package config

import (
	"reflect"
	"slices"
	"strings"
	"sync"

	"go.yaml.in/yaml/v4"
)

// field is a struct field of the model, as its tags describe it:
//
//	key      its name in the file, then any of the options below
//	default  YAML that is used when the file leaves it out
//	doc      a one-line description
//	example  YAML that is shown when a required field is missing
//	min, max bounds on a number or duration; max also bounds a list or map
//	above    a bound that the number must exceed
//	oneof    the keywords allowed, separated by spaces
//	is       the format of a string, or of each string in a list or map
//	keys     the format of the keys in a map of strings
//
// The options of key:
//
//	required  must be given, and not empty
//	nonempty  must not be empty if given
//	short     a scalar in place of the whole struct sets this field
//	child     refused on a compound pool
//	parent    taken from the compound pool, not from its children
//	inline    with no name: an embedded struct whose fields are written here
//	name      with no name: holds the key under which the struct stands in a map
type field struct {
	key     string
	options []string
	index   []int
	tag     reflect.StructTag
	// defaultValue is the default, or nil.
	defaultValue *yaml.Node
}

func (f *field) has(option string) bool { return slices.Contains(f.options, option) }

// in returns the field's value within a struct.
func (f *field) in(v reflect.Value) reflect.Value { return v.FieldByIndex(f.index) }

// layout is how a struct is written in the file.
type layout struct {
	fields []*field
	// keys runs parallel to fields.
	keys []string
	// short and name are the fields with those options, or nil.
	short, name *field
}

// layouts maps a reflect.Type to its *layout. An entry depends only on the type's tags, and never changes.
var layouts sync.Map

func layoutOf(t reflect.Type) *layout {
	if l, ok := layouts.Load(t); ok {
		return l.(*layout)
	}
	l := &layout{}
	for _, sf := range reflect.VisibleFields(t) {
		tag, ok := sf.Tag.Lookup("key")
		words := strings.Split(tag, ",")
		f := &field{key: words[0], options: words[1:], index: sf.Index, tag: sf.Tag}
		switch {
		case !ok || f.has("inline"):
			continue
		case f.has("name"):
			l.name = f
			continue
		case f.has("short"):
			l.short = f
		}
		if text, ok := sf.Tag.Lookup("default"); ok {
			var p *Problem
			f.defaultValue, p = loadYAML(text)
			if p != nil {
				panic("config: default of " + sf.Name + ": " + p.Message)
			}
		}
		l.fields = append(l.fields, f)
		l.keys = append(l.keys, f.key)
	}
	layouts.Store(t, l)
	return l
}

// walkFields visits the fields of a struct and of the structs directly in it.
func walkFields(v reflect.Value, prefix string, visit func(path string, f *field, ptr any)) {
	for _, f := range layoutOf(v.Type()).fields {
		visit(prefix+f.key, f, pointer(f.in(v)))
		if isSection(f.in(v).Type()) {
			walkFields(f.in(v), prefix+f.key+".", visit)
		}
	}
}

// isSection reports whether a type is written as a mapping of fields.
func isSection(t reflect.Type) bool {
	return t.Kind() == reflect.Struct && len(layoutOf(t).fields) > 0
}

func pointer(v reflect.Value) any { return v.Addr().Interface() }
