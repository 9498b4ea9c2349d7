// Package message holds HTTP messages in a form that belongs to no server or
// client library, so that one pipeline can serve them all.
package message

import (
	"iter"
	"maps"
	"net/http"
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"
)

// Header is a block of field lines as they are on the wire, each ending in a
// line break. It is immutable and holds no pointers but its own, so the same
// value is read in place from a request, stored, and sent to clients and peers.
// Field names are matched without regard to case.
type Header string

// Line returns a header of one field.
func Line(name, value string) Header { return Header(name + ": " + value + "\r\n") }

// FromMap converts the header of a net/http message, in order of name.
// White space before a colon is removed (RFC 9112, 5.1), and a control character
// in a value becomes a space (RFC 9110, 5.5): dropping such a field could lose a
// "private". Only a field whose name is not a token is left out.
func FromMap(fields http.Header) Header {
	var b strings.Builder
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		name := trim(key)
		if !httpguts.ValidHeaderFieldName(name) {
			continue
		}
		for _, value := range fields[key] {
			WriteLine(&b, name, withoutControls(value))
		}
	}
	return Header(b.String())
}

func withoutControls(value string) string {
	if httpguts.ValidHeaderFieldValue(value) {
		return value
	}
	clean := []byte(value)
	for i, c := range clean {
		if c < ' ' || c == 0x7f {
			clean[i] = ' '
		}
	}
	return string(clean)
}

// AddTo adds the fields of h to the header of a net/http message.
func (h Header) AddTo(fields http.Header) {
	for name, value := range h.All() {
		fields.Add(name, value)
	}
}

// Valid reports whether h can be sent as it is.
func (h Header) Valid() bool {
	for line := range strings.Lines(string(h)) {
		line, ended := strings.CutSuffix(line, "\r\n")
		name, value, split := strings.Cut(line, ":")
		if !ended || !split || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return false
		}
	}
	return true
}

// next splits off the first line. The value still has its white space.
func (h Header) next() (name, value string, rest Header) {
	line := string(h)
	if i := strings.IndexByte(line, '\n'); i >= 0 {
		line, rest = line[:i], h[i+1:]
	}
	if i := strings.IndexByte(line, ':'); i >= 0 {
		return line[:i], line[i+1:], rest
	}
	return "", line, rest
}

// All yields each field line's name and value.
func (h Header) All() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for h != "" {
			var name, value string
			name, value, h = h.next()
			if name != "" && !yield(name, trim(value)) {
				return
			}
		}
	}
}

// Cut returns the value of the first line of the named field, and the lines
// after it.
func (h Header) Cut(name string) (value string, rest Header, found bool) {
	for h != "" {
		var have string
		have, value, h = h.next()
		if SameName(have, name) {
			return trim(value), h, true
		}
	}
	return "", "", false
}

// Get returns the value of the first line of the named field, or "".
func (h Header) Get(name string) string {
	value, _, _ := h.Cut(name)
	return value
}

// Has reports whether the named field is present.
func (h Header) Has(name string) bool {
	_, _, found := h.Cut(name)
	return found
}

// Joined returns the values of all lines of the named field as one list.
func (h Header) Joined(name string) string {
	joined, rest, found := h.Cut(name)
	for found {
		var value string
		value, rest, found = rest.Cut(name)
		if found {
			joined += ", " + value
		}
	}
	return joined
}

// Elements yields the non-empty members of a comma-separated field, across its
// lines. Commas within quotes do not separate.
func (h Header) Elements(name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for list, rest, found := h.Cut(name); found; list, rest, found = rest.Cut(name) {
			for list != "" {
				var element string
				element, list = CutUnquoted(list, ',')
				if element != "" && !yield(element) {
					return
				}
			}
		}
	}
}

// LastElement returns the last member of a comma-separated field, or "".
func (h Header) LastElement(name string) (last string) {
	for last = range h.Elements(name) {
	}
	return last
}

// HasElement reports whether the named list holds token, in any case.
func (h Header) HasElement(name, token string) bool {
	for element := range h.Elements(name) {
		if SameName(element, token) {
			return true
		}
	}
	return false
}

// CutUnquoted splits s at the first sep that is not within a quoted string, and
// trims what comes before.
func CutUnquoted(s string, sep byte) (before, after string) {
	quoted := false
	for i := 0; i < len(s); i++ {
		switch {
		case s[i] == '"':
			quoted = !quoted
		case s[i] == '\\' && quoted:
			i++
		case s[i] == sep && !quoted:
			return trim(s[:i]), s[i+1:]
		}
	}
	return trim(s), ""
}

// Filter returns a copy of h with the fields that keep accepts.
func (h Header) Filter(keep func(name string) bool) Header {
	var b strings.Builder
	b.Grow(len(h))
	for name, value := range h.All() {
		if keep(name) {
			WriteLine(&b, name, value)
		}
	}
	return Header(b.String())
}

// Without returns h less the named fields.
func (h Header) Without(names ...string) Header {
	if !slices.ContainsFunc(names, h.Has) {
		return h
	}
	return h.Filter(func(name string) bool { return !OneOf(name, names...) })
}

// Only returns the named fields of h.
func (h Header) Only(names ...string) Header {
	if !slices.ContainsFunc(names, h.Has) {
		return ""
	}
	return h.Filter(func(name string) bool { return OneOf(name, names...) })
}

// Set returns h with value as the only value of the named field.
func (h Header) Set(name, value string) Header { return h.Without(name) + Line(name, value) }

// EndToEnd returns a copy of h without the fields that concern one connection
// (RFC 9110, 7.6.1) or one message's framing.
func (h Header) EndToEnd() Header {
	return h.Filter(func(name string) bool { return !IsHopByHop(name) }).WithoutAll(h.ConnectionOptions())
}

// ConnectionOptions returns the names in Connection, other than close and keep-alive.
func (h Header) ConnectionOptions() (names []string) {
	for option := range h.Elements("Connection") {
		if !OneOf(option, "close", "keep-alive") {
			names = append(names, option)
		}
	}
	return names
}

// WithoutAll is Without for a list from an untrusted message. It takes linear time however long the
// list is.
func (h Header) WithoutAll(names []string) Header {
	if len(names) <= 4 {
		return h.Without(names...)
	}
	unwanted := make(map[string]bool, len(names))
	for _, name := range names {
		unwanted[strings.ToLower(name)] = true
	}
	return h.Filter(func(name string) bool { return !unwanted[strings.ToLower(name)] })
}

// IsHopByHop reports whether a field is always about one connection, or one message's framing.
func IsHopByHop(name string) bool {
	switch name[0] | 0x20 {
	case 'c':
		return OneOf(name, "Connection", "Content-Length")
	case 'p':
		return OneOf(name, "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization")
	case 'k', 't', 'u':
		return OneOf(name, "Keep-Alive", "TE", "Transfer-Encoding", "Upgrade")
	}
	return false
}

// IsGRPC reports whether a message is part of a gRPC call. Such a call may be silent for any
// length of time, and has a deadline of its own.
func (h Header) IsGRPC() bool { return hasPrefixFold(h.Get("Content-Type"), "application/grpc") }

// MayFallSilent reports whether a body may rightly pause for any length of time.
func (h Header) MayFallSilent() bool {
	return h.IsGRPC() || hasPrefixFold(h.Get("Content-Type"), "text/event-stream")
}

// AuthenticatesConnection reports whether credentials or a challenge are of NTLM or Negotiate,
// which authenticate a whole connection and not one request.
func AuthenticatesConnection(credentials string) bool {
	scheme, _, _ := strings.Cut(credentials, " ")
	return OneOf(scheme, "NTLM", "Negotiate", "Kerberos")
}

func hasPrefixFold(s, prefix string) bool { return SameName(s[:min(len(s), len(prefix))], prefix) }

// SameName reports whether two field names or tokens are equal but for case.
func SameName(a, b string) bool { return len(a) == len(b) && strings.EqualFold(a, b) }

// OneOf reports whether name is among names, but for case.
func OneOf(name string, names ...string) bool {
	return slices.ContainsFunc(names, func(other string) bool { return SameName(name, other) })
}

// WriteLine adds a field to a header that is being built.
func WriteLine(b *strings.Builder, name, value string) {
	b.WriteString(name)
	b.WriteString(": ")
	b.WriteString(value)
	b.WriteString("\r\n")
}

func trim(s string) string {
	for s != "" && (s[0] == ' ' || s[0] == '\t') {
		s = s[1:]
	}
	for s != "" && (s[len(s)-1] == ' ' || s[len(s)-1] == '\t' || s[len(s)-1] == '\r') {
		s = s[:len(s)-1]
	}
	return s
}

// Cookies yields the name and value of each cookie of a request.
func (h Header) Cookies(yield func(name, value string) bool) {
	for line, rest, found := h.Cut("Cookie"); found; line, rest, found = rest.Cut("Cookie") {
		for pair := range strings.SplitSeq(line, ";") {
			if name, value, _ := strings.Cut(pair, "="); trim(pair) != "" && !yield(trim(name), trim(value)) {
				return
			}
		}
	}
}
