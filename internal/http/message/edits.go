package message

import (
	"bytes"
	"maps"
	"slices"
)

// Edits are changes to a header. A nil *Edits makes none.
type Edits struct {
	remove []string
	add    Header
}

// NewEdits returns the edits that set some fields and remove others.
func NewEdits(set map[string]string, remove []string) *Edits {
	if len(set)+len(remove) == 0 {
		return nil
	}
	e := &Edits{remove: slices.Clone(remove)}
	for _, name := range slices.Sorted(maps.Keys(set)) {
		e.remove, e.add = append(e.remove, name), e.add+Line(name, set[name])
	}
	return e
}

// Removes reports whether the lines of a field are taken out.
func (e *Edits) Removes(name string) bool { return e != nil && OneOf(name, e.remove...) }

// Apply returns h with the changes.
func (e *Edits) Apply(h Header) Header {
	if e == nil {
		return h
	}
	return h.Without(e.remove...) + e.add
}

// ApplyTo changes in place the header that buf holds from start on.
func (e *Edits) ApplyTo(buf []byte, start int) []byte {
	if e == nil {
		return buf
	}
	end := start
	for line := range bytes.Lines(buf[start:]) {
		if !e.Removes(Borrow(line[:max(bytes.IndexByte(line, ':'), 0)])) {
			end += copy(buf[end:], line)
		}
	}
	return append(buf[:end], e.add...)
}
