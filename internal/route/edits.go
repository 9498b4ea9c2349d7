package route

import (
	"bytes"
	"maps"
	"slices"
	"unsafe"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// Edits are changes to a header. A nil *Edits makes none.
type Edits struct {
	remove []string
	add    message.Header
}

// NewEdits prepares the changes that rules describe.
func NewEdits(rules config.Headers) *Edits {
	if len(rules.Set)+len(rules.Remove) == 0 {
		return nil
	}
	e := &Edits{remove: slices.Clone(rules.Remove)}
	for _, name := range slices.Sorted(maps.Keys(rules.Set)) {
		e.remove, e.add = append(e.remove, name), e.add+message.Line(name, rules.Set[name])
	}
	return e
}

// Removes reports whether the lines of a field are taken out.
func (e *Edits) Removes(name string) bool { return e != nil && message.OneOf(name, e.remove...) }

// Apply returns h with the changes.
func (e *Edits) Apply(h message.Header) message.Header {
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
		if !e.Removes(unsafe.String(unsafe.SliceData(line), max(bytes.IndexByte(line, ':'), 0))) {
			end += copy(buf[end:], line)
		}
	}
	return append(buf[:end], e.add...)
}
