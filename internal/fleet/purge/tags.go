package purge

import (
	"iter"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Tagger finds the tags of responses, which are case-sensitive. Its elements name the header fields
// that hold tags, in addition to the built-in fields.
type Tagger []string

// The ways in which a field separates its tags.
const (
	bySpaces = " \t"
	byCommas = ","
	byEither = " \t,"
	byQuotes = `"` // a list of strings (RFC 9651)
)

// separatorsOf returns the characters that separate the tags in a field, or "" if the field holds no tags.
func (t Tagger) separatorsOf(field string) string {
	switch {
	case message.SameName(field, "Surrogate-Key"):
		return bySpaces
	case message.OneOf(field, "Cache-Tag", "X-Cache-Tags", "X-Magento-Tags"):
		return byCommas
	case message.SameName(field, "Cache-Groups"):
		return byQuotes
	case message.OneOf(field, "xkey", "Cache-Tags", "Purge-Cache-Tags"), message.OneOf(field, t...):
		return byEither
	}
	return ""
}

// IsTagField reports whether a field is one of the built-in fields that hold tags.
func IsTagField(field string) bool { return Tagger(nil).HoldsTags(field) }

// HoldsTags reports whether a field holds tags, as a built-in field or as one of t.
func (t Tagger) HoldsTags(field string) bool { return t.separatorsOf(field) != "" }

// Reads reports whether purges depend on a field.
func (t Tagger) Reads(field string) bool {
	return t.HoldsTags(field) || message.OneOf(field, "X-Pool", "TYPO3-Pid", "TYPO3-Sitename")
}

// Tags yields the tags that a header lists.
func (t Tagger) Tags(h message.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name, value := range h.All() {
			if separators := t.separatorsOf(name); separators != "" && !yieldTags(value, separators, yield) {
				return
			}
		}
	}
}

func yieldTags(list, separators string, yield func(string) bool) (more bool) {
	if separators == byQuotes {
		return yieldStrings(list, yield)
	}
	for tag := range strings.FieldsFuncSeq(list, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
		// Some write a comma as well as a space.
		tag = strings.Trim(tag, " \t,")
		if tag != "" && !yield(tag) {
			return false
		}
	}
	return true
}

// yieldStrings yields the members of a list that are strings, without their parameters.
func yieldStrings(list string, yield func(string) bool) (more bool) {
	for list != "" {
		var member string
		member, list = message.CutUnquoted(list, ',')
		member, _ = message.CutUnquoted(member, ';')
		if text, err := strconv.Unquote(member); err == nil && member[0] == '"' && text != "" && !yield(text) {
			return false
		}
	}
	return true
}

// Groups yields the members of a field such as Cache-Groups (RFC 9875).
func Groups(h message.Header, field string) iter.Seq[string] {
	return func(yield func(string) bool) { yieldStrings(h.Joined(field), yield) }
}

// Some applications purge by other facts of a response than its tags. These stand for such facts as
// tags, which no field can hold.
const (
	impliedMark = "\r"
	// AnyMagentoTag is on every response that has X-Magento-Tags.
	AnyMagentoTag = impliedMark + "magento"
)

// PoolTag is on the responses with an X-Pool.
func PoolTag(pool string) string { return impliedMark + "pool " + pool }

// TYPO3Tag is on the responses of a site and a page. Either may be "" for any.
func TYPO3Tag(site, page string) string { return impliedMark + "typo3 " + page + " " + site }

// GroupTag is on the responses of one host that are in a group of RFC 9875.
func GroupTag(host, group string) string { return impliedMark + "group " + host + " " + group }

// eachTag calls f with each tag of an object, the implied ones too.
func (t Tagger) eachTag(o *Object, f func(string)) {
	for name, value := range o.Header.All() {
		if separators := t.separatorsOf(name); separators != "" {
			yieldTags(value, separators, func(tag string) bool {
				f(tag)
				if separators == byQuotes {
					f(GroupTag(o.Name.Host(), tag))
				}
				return true
			})
		}
		switch {
		case message.SameName(name, "X-Magento-Tags"):
			f(AnyMagentoTag)
		case message.SameName(name, "X-Pool"):
			f(PoolTag(value))
		case message.SameName(name, "TYPO3-Sitename"):
			f(TYPO3Tag(value, ""))
		case message.SameName(name, "TYPO3-Pid"):
			f(TYPO3Tag("", value))
			f(TYPO3Tag(o.Header.Get("TYPO3-Sitename"), value))
		}
	}
}
