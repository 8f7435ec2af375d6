package main

import "io"

// indenter lays out the JSON that is written to it as json.Indent would, but without holding all of it.
type indenter struct {
	out   io.Writer
	depth int
	// justOpened is set after a { or [, whose line ends only if something is inside.
	justOpened        bool
	inString, escaped bool
	buffer            []byte
}

func (w *indenter) Write(text []byte) (int, error) {
	w.buffer = w.buffer[:0]
	for _, c := range text {
		if w.inString {
			w.addToString(c)
		} else {
			w.add(c)
		}
	}
	if _, err := w.out.Write(w.buffer); err != nil {
		return 0, err
	}
	return len(text), nil
}

func (w *indenter) addToString(c byte) {
	w.buffer = append(w.buffer, c)
	w.inString = w.escaped || c != '"'
	w.escaped = !w.escaped && c == '\\'
}

func (w *indenter) add(c byte) {
	if c == ' ' {
		return
	}
	if c == '}' || c == ']' {
		w.depth--
		if !w.justOpened {
			w.newLine()
		}
	} else if w.justOpened {
		w.newLine()
	}
	w.justOpened = false
	w.buffer = append(w.buffer, c)
	switch c {
	case '{', '[':
		w.depth++
		w.justOpened = true
	case ',':
		w.newLine()
	case ':':
		w.buffer = append(w.buffer, ' ')
	case '"':
		w.inString = true
	}
}

func (w *indenter) newLine() {
	w.buffer = append(w.buffer, '\n')
	for range w.depth {
		w.buffer = append(w.buffer, "  "...)
	}
}
