package message

import "strings"

// Present is a set of the request fields that change how a request is served.
// Most requests have none, and one pass over the header shows it.
type Present uint16

// The members of a Present set.
const (
	Authorization Present = 1 << iota
	Cookie
	CacheControl
	Pragma
	Conditional  // If-None-Match or If-Modified-Since
	Precondition // If-Match or If-Unmodified-Since
	Range
	Upgrade
	Via
	Forwarding // see IsForwarding
	Folded     // a line that continues the one before, or a name with white space
)

// Any reports whether p holds at least one member of other.
func (p Present) Any(other Present) bool { return p&other != 0 }

// Scan finds which fields of note a request's header holds.
func (h Header) Scan() (present Present) {
	for line := range strings.Lines(string(h)) {
		end := 0
		for end < len(line) && line[end] > ' ' && line[end] != ':' {
			end++
		}
		switch {
		case end == len(line):
		case line[end] == ' ' || line[end] == '\t':
			present |= Folded
		case line[end] == ':' && end > 0:
			present |= classify(line[:end])
		}
	}
	return present
}

func classify(name string) Present {
	switch initial := name[0] | 0x20; {
	case initial == 'a' && SameName(name, "Authorization"):
		return Authorization
	case initial == 'c' && SameName(name, "Cookie"):
		return Cookie
	case initial == 'c' && SameName(name, "Cache-Control"):
		return CacheControl
	case initial == 'p' && SameName(name, "Pragma"):
		return Pragma
	case initial == 'i' && OneOf(name, "If-None-Match", "If-Modified-Since"):
		return Conditional
	case initial == 'i' && OneOf(name, "If-Match", "If-Unmodified-Since"):
		return Precondition
	case initial == 'r' && SameName(name, "Range"):
		return Range
	case initial == 'u' && SameName(name, "Upgrade"):
		return Upgrade
	case initial == 'v' && SameName(name, "Via"):
		return Via
	case (initial == 'x' || initial == 'f') && IsForwarding(name):
		return Forwarding
	}
	return 0
}

// IsForwarding reports whether a field says what an earlier proxy saw:
// Forwarded, X-Real-IP or any X-Forwarded-*. Underscores count as hyphens,
// because CGI and its heirs cannot tell them apart.
func IsForwarding(name string) bool {
	const family = "X-Forwarded-"
	// One byte past the family decides, and a copy that short stays on the stack.
	var buf [len(family) + 1]byte
	start := buf[:copy(buf[:], name)]
	for i, c := range start {
		if c == '_' {
			start[i] = '-'
		}
	}
	if len(start) > len(family) {
		return SameName(string(start[:len(family)]), family)
	}
	return OneOf(string(start), "Forwarded", "X-Real-IP")
}
