package httpcache

import (
	"slices"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Variant says which requests a response can answer. A nil *Variant answers all.
type Variant struct {
	// Fields lists the request fields that Vary names, but for Accept-Encoding:
	// in lower case, sorted and comma-separated. Values holds what they were.
	Fields, Values string

	// Accept-Encoding is matched by meaning, so that its many spellings share a
	// copy. Encoding is the response's own, and Offered what its request accepted.
	ByEncoding bool
	Encoding   string
	Offered    Codings
}

// VariantOf returns the variant of a response, given the request that the origin
// saw. An encoded response varies on Accept-Encoding whether it says so or not.
func VariantOf(request, response message.Header) *Variant {
	encoding := strings.ToLower(response.Joined("Content-Encoding"))
	if encoding == "identity" {
		encoding = ""
	}
	byEncoding := encoding != ""
	var fields []string
	for name := range response.Elements("Vary") {
		if message.SameName(name, "Accept-Encoding") {
			byEncoding = true
		} else {
			fields = append(fields, strings.ToLower(name))
		}
	}
	if !byEncoding && fields == nil {
		return nil
	}
	slices.Sort(fields)
	v := &Variant{Fields: strings.Clone(strings.Join(slices.Compact(fields), ","))}
	v.Values = string(v.appendValues(nil, request))
	if byEncoding {
		v.ByEncoding, v.Encoding, v.Offered = true, strings.Clone(encoding), offered(request)
	}
	return v
}

// variesOnUnknown reports whether Vary holds a star, or something that is no
// field name: that would be absent from every request, and so match them all. The context
// of a trace counts as a star, since no two requests share one.
func variesOnUnknown(response message.Header) bool {
	for name := range response.Elements("Vary") {
		if name == "*" || isTraceField(name) || !httpguts.ValidHeaderFieldName(name) {
			return true
		}
	}
	return false
}

// Matches reports whether the response suits a request.
func (v *Variant) Matches(request message.Header) bool {
	if v == nil {
		return true
	}
	var buf [512]byte
	if string(v.appendValues(buf[:0], request)) != v.Values {
		return false
	}
	return !v.ByEncoding || v.suitsCodings(request)
}

// Differences returns the fields, in lower case, by which a request is not of this variant.
func (v *Variant) Differences(request message.Header) (fields []string) {
	own, other := strings.Split(v.Values, "\n"), strings.Split(string(v.appendValues(nil, request)), "\n")
	for i, field := range strings.Split(v.Fields, ",") {
		if i < len(own) && i < len(other) && own[i] != other[i] {
			fields = append(fields, field)
		}
	}
	if fields == nil && v.ByEncoding {
		return []string{"accept-encoding"}
	}
	return fields
}

func (v *Variant) suitsCodings(request message.Header) bool {
	if v.Encoding != "" && Accepts(request, v.Encoding) {
		return true
	}
	offers := offered(request)
	switch {
	case v.Encoding == "":
		// An origin that turned gzip down does not compress this; one that was
		// never offered it must be asked when a client offers something new.
		return (offers&identity != 0 || offers == v.Offered) && (v.Offered&gzip != 0 || offers&^v.Offered == 0)
	case v.Offered&codingOf(v.Encoding) == 0 && v.Offered&other == 0:
		// The origin encoded it unasked, and would again.
		return offers == v.Offered
	}
	return false
}

// Group returns a key that is equal for requests which, going by this response,
// will get the same variant.
func (v *Variant) Group(request message.Header) string {
	if v == nil {
		return ""
	}
	key := v.appendValues(nil, request)
	if v.ByEncoding {
		key = append(key, '0'+byte(offered(request)))
	}
	return string(key)
}

// Replaces reports whether storing a response of this variant makes one of the
// other obsolete: it is the same variant, or the origin now varies differently.
func (v *Variant) Replaces(other *Variant) bool {
	if v == nil || other == nil || v.Fields != other.Fields {
		return true
	}
	return v.Values == other.Values && v.Encoding == other.Encoding
}

// OnForwarding reports whether the response varies on a field that the proxy
// writes, and so cannot be matched against a request as it came.
func (v *Variant) OnForwarding() bool {
	if v == nil {
		return false
	}
	for name := range strings.SplitSeq(v.Fields, ",") {
		if message.IsForwarding(name) || name == "via" || name == "host" {
			return true
		}
	}
	return false
}

// OnCredentials reports whether the variant is only for clients with certain credentials or cookies.
func (v *Variant) OnCredentials() bool {
	return v != nil && strings.Contains(v.Values, "=") && (v.Fields == "cookie" || v.Fields == "authorization")
}

// Implied returns the Vary that a response is taken to have beside its own. An origin may name a field
// only if the request has it, as S3 does with Origin. Its answer to a request without those fields
// must not then replace this variant, nor serve its clients.
func (v *Variant) Implied(request, response message.Header) message.Header {
	if v == nil || v.Fields == "" {
		return ""
	}
	var implied message.Header
	for name := range strings.SplitSeq(v.Fields, ",") {
		if !request.Has(name) && !response.HasElement("Vary", name) {
			implied += message.Line("Vary", name)
		}
	}
	return implied
}

// appendValues writes one line for each of the fields. An absent field differs
// from an empty one, and two lines of a field equal the list that they make.
func (v *Variant) appendValues(dst []byte, request message.Header) []byte {
	for fields := v.Fields; fields != ""; dst = append(dst, '\n') {
		var name string
		name, fields, _ = strings.Cut(fields, ",")
		separator := "="
		for value, rest, found := request.Cut(name); found; value, rest, found = rest.Cut(name) {
			if name == "accept-language" {
				dst = appendFolded(append(dst, separator[0]), value)
			} else {
				dst = append(append(dst, separator...), value...)
			}
			separator = ", "
		}
	}
	return dst
}

// appendFolded drops the case and white space that mean nothing in a list of
// languages. Their order does matter to origins, and stays.
func appendFolded(dst []byte, value string) []byte {
	for _, c := range []byte(value) {
		switch {
		case 'A' <= c && c <= 'Z':
			dst = append(dst, c+'a'-'A')
		case c != ' ' && c != '\t':
			dst = append(dst, c)
		}
	}
	return dst
}
