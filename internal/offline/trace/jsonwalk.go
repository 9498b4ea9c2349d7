package trace

import (
	"encoding/json"
	"strings"
)

const maxDepth = 16

// jsonWalker visits the strings and numbers of an object. It is used in place of encoding/json
// because that refuses the \x22 that nginx writes unless it is told escape=json, and is several
// times slower on fields that do not matter.
type jsonWalker struct {
	text string
	path []byte // the names that lead to the value, joined with dots
	// visit gets a value as it is written. It must not keep the path.
	visit func(path []byte, raw string)
}

// walk reports whether text is one object. A comma or bracket may follow it, as in an array.
func (w *jsonWalker) walk(text string) bool {
	w.text, w.path = text, w.path[:0]
	return w.eat('{') && w.object(0, true) && strings.Trim(w.text, ",] \t") == ""
}

func (w *jsonWalker) eat(c byte) bool {
	for w.text != "" && isSpace(w.text[0]) {
		w.text = w.text[1:]
	}
	if w.text == "" || w.text[0] != c {
		return false
	}
	w.text = w.text[1:]
	return true
}

func (w *jsonWalker) object(depth int, visiting bool) bool {
	if w.eat('}') {
		return true
	}
	parent := len(w.path)
	for w.eat('"') {
		name, closed := w.restOfString()
		w.path = w.path[:parent]
		if parent > 0 {
			w.path = append(w.path, '.')
		}
		w.path = append(w.path, name...)
		if !closed || !w.eat(':') || !w.value(depth+1, visiting) {
			return false
		}
		if !w.eat(',') {
			return w.eat('}')
		}
	}
	return false
}

// array skips an array without visiting its values. In logs, arrays hold only the values of headers.
func (w *jsonWalker) array(depth int) bool {
	if w.eat(']') {
		return true
	}
	for w.value(depth+1, false) {
		if !w.eat(',') {
			return w.eat(']')
		}
	}
	return false
}

func (w *jsonWalker) value(depth int, visiting bool) bool {
	var raw string
	var ok bool
	switch {
	case depth > maxDepth:
		return false
	case w.eat('{'):
		return w.object(depth, visiting)
	case w.eat('['):
		return w.array(depth)
	case w.eat('"'):
		raw, ok = w.restOfString()
	default:
		end := max(strings.IndexAny(w.text, ",}] \t"), 0)
		raw, w.text, ok = w.text[:end], w.text[end:], end > 0
		if raw == "null" {
			raw = ""
		}
	}
	if ok && visiting {
		w.visit(w.path, raw)
	}
	return ok
}

func (w *jsonWalker) restOfString() (raw string, closed bool) {
	for i := 0; i < len(w.text); i++ {
		switch w.text[i] {
		case '\\':
			i++
		case '"':
			raw, w.text = w.text[:i], w.text[i+1:]
			return raw, true
		}
	}
	return "", false
}

// unescape leaves a value as it is if its escapes are not JSON's. It is still a distinct key.
func unescape(raw string) string {
	if !strings.Contains(raw, `\`) {
		return raw
	}
	var text string
	if json.Unmarshal([]byte(`"`+raw+`"`), &text) != nil {
		return raw
	}
	return text
}
