// Package naming maps URLs to hierarchical names and back, and finds the
// longest prefix of a name in a table.
//
// A name is a run of typed components: the host's labels from the top down,
// the port, the path's segments, the query, and then whatever else tells
// responses apart. Two URLs share a name only if an origin must treat them
// alike. Host case and a default port fold; path case, percent-encoding, empty
// segments, a trailing slash and the order of the query do not.
package naming

import (
	"iter"
	"net/url"
	"strconv"
	"strings"
)

// Kind is the type of a component.
type Kind byte

// The kinds, in the order in which they appear in a name. Each is a byte that
// no URL can contain, so no component can imitate one of another kind.
const (
	Label   Kind = iota + 1 // one label of the host, or a whole IP address
	Port                    // absent when it is the scheme's default
	Path                    // one segment of the path, as it was sent
	Query                   // everything after the first "?"
	Scheme                  // how the client connected
	Route                   // which origin answers
	Variant                 // the request fields that a response varies on
	Segment                 // one piece of a large object
)

// Name is a hierarchical name in its compact form: each component is its Kind
// followed by its value. Use String to show one to a person.
type Name string

// Components yields the components of n in order.
func (n Name) Components() iter.Seq2[Kind, string] {
	return func(yield func(Kind, string) bool) {
		for start := 0; start < len(n); {
			end := start + 1
			for end < len(n) && !isKind(n[end]) {
				end++
			}
			if !yield(Kind(n[start]), string(n[start+1:end])) {
				return
			}
			start = end
		}
	}
}

// With returns n followed by one more component. Percent signs and control
// characters in value are percent-encoded, and so is whatever would end a label
// or a path segment in a URL.
func (n Name) With(kind Kind, value string) Name {
	const hex = "0123456789ABCDEF"
	reserved := "%"
	switch kind {
	case Label:
		reserved = "%/?#="
	case Path:
		reserved = "%/?#"
	default:
	}
	b := make([]byte, 0, len(n)+1+len(value))
	b = append(append(b, n...), byte(kind))
	for _, c := range []byte(value) {
		if c < ' ' || strings.IndexByte(reserved, c) >= 0 {
			b = append(b, '%', hex[c>>4], hex[c&15])
		} else {
			b = append(b, c)
		}
	}
	return Name(b)
}

// Resource returns the part of n that comes from the host, path and query.
// Every scheme, route, variant and segment of a URL shares it.
func (n Name) Resource() Name {
	end := len(n)
	for i := len(n) - 1; i >= 0; i-- {
		if !isKind(n[i]) {
			continue
		}
		if Kind(n[i]) <= Query {
			break
		}
		end = i
	}
	return n[:end]
}

// HasPrefix reports whether n begins with the whole components of prefix.
// A prefix that ends in a slash stands for everything beneath it.
func (n Name) HasPrefix(prefix Name) bool {
	return strings.HasPrefix(string(n), string(prefix)) && n.endsPrefix(len(prefix))
}

// endsPrefix reports whether n[:end] is a prefix of n in the sense of HasPrefix.
func (n Name) endsPrefix(end int) bool {
	return end == 0 || end == len(n) || isKind(n[end]) || Kind(n[end-1]) == Path
}

// String shows n as a path, such as
//
//	/com/example/www/img/a.png/q=w%3D2/s=http/h=3
//
// The closing h says how many of the leading components are host labels.
// Different names never look alike.
func (n Name) String() string {
	const tags = " p qsrvn" // by Kind; labels and path segments go bare
	var b strings.Builder
	labels := 0
	for kind, value := range n.Components() {
		b.WriteByte('/')
		switch {
		case kind == Label:
			labels++
			b.WriteString(value)
		case kind == Path:
			// A second "=" keeps a segment from reading as a typed component.
			b.WriteString(strings.Replace(value, "=", "==", 1))
		case isKind(byte(kind)):
			b.WriteString(tags[kind-1:kind] + "=" + url.QueryEscape(value))
		}
	}
	return b.String() + "/h=" + strconv.Itoa(labels)
}

func isKind(c byte) bool { return c-byte(Label) <= byte(Segment-Label) }
