// Package esi reads Edge Side Includes, as far as applications use them: include, remove, comment,
// and the <!--esi --> form. It also makes gzip of a page's pieces, each compressed only once.
package esi

import (
	"html"
	"strings"
	"sync/atomic"
	"unicode"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// IsAskedFor reports whether a response's Surrogate-Control asks for ESI processing.
func IsAskedFor(h message.Header) bool {
	for directive := range h.Elements("Surrogate-Control") {
		if strings.Contains(directive, "ESI/1.0") {
			return true
		}
	}
	return false
}

// IsText reports whether a response is text, other than an event stream.
func IsText(h message.Header) bool {
	mediaType := strings.ToLower(h.Get("Content-Type"))
	return (strings.HasPrefix(mediaType, "text/") || strings.HasPrefix(mediaType, "application/xhtml")) && !strings.HasPrefix(mediaType, "text/event-stream")
}

// IsHTML reports whether a response is HTML or XHTML.
func IsHTML(h message.Header) bool {
	return strings.Contains(strings.ToLower(h.Get("Content-Type")), "html")
}

// Template is a body, parsed. It holds none of the text, so it serves for every copy of that body.
type Template struct {
	Parts []Part
	// Digest tells the body from others.
	Digest uint64
	// Searched says that [Parse] has made it, and HasMarkup that the body is not all text.
	Searched, HasMarkup bool
}

// Part is an include, or else some text of the body.
type Part struct {
	Include    *Include
	Start, End int
	deflated   *atomic.Pointer[[]byte]
}

// Include is an esi:include.
type Include struct {
	Src, Alt string
	// Continues says that a failure leaves nothing in its place, and does not fail the page.
	Continues bool
}

// Plain returns the template of a body that is not to be searched for markup.
func Plain(body []byte) *Template {
	t := &Template{Digest: xxhash.Sum64(body)}
	t.addText(0, len(body))
	return t
}

func (t *Template) addText(start, end int) {
	if start < end {
		t.Parts = append(t.Parts, Part{Start: start, End: end, deflated: new(atomic.Pointer[[]byte])})
	}
}

// Parse returns the template of a body. It takes any: markup that it does not know stays as text, and so
// does what is within a plain comment. Its time is linear in the body's size.
func Parse(body []byte) *Template {
	p := parser{Template: &Template{Digest: xxhash.Sum64(body), Searched: true}, text: message.Borrow(body)}
	p.parse(0, len(body))
	return p.Template
}

type parser struct {
	*Template
	text string
	// These are set once the text is known to have no further end of a comment, or of a tag.
	noCommentEnd, noTagEnd bool
}

func (p *parser) parse(from, to int) {
	for at := from; ; {
		next := strings.IndexByte(p.text[at:to], '<')
		if next < 0 {
			p.addText(from, to)
			return
		}
		at += next
		end, markup := p.readMarkup(at, to)
		if markup != nil {
			p.addText(from, at)
			markup()
			p.HasMarkup, from = true, end
		}
		at = end
	}
}

// readMarkup returns where the thing that begins with the < at start ends. If that is markup,
// it also returns the function that adds what it stands for.
func (p *parser) readMarkup(start, limit int) (end int, add func()) {
	const commentStart, esiComment, commentEnd = "<!--", "<!--esi", "-->"
	rest, nothing := p.text[start:limit], func() {}
	if strings.HasPrefix(rest, commentStart) && !p.noCommentEnd {
		length := strings.Index(rest[len("<!"):], commentEnd) // in HTML, <!--> is a whole comment
		if length < 0 {
			p.noCommentEnd = true
			return start + 1, nil
		}
		end = start + len("<!") + length + len(commentEnd)
		if !strings.HasPrefix(rest, esiComment) || unicode.IsLetter(rune(rest[len(esiComment)])) {
			return end, nil
		}
		return end, func() { p.parseWithinComment(start+len(esiComment), end-len(commentEnd)) }
	}

	name, isMarkup := tagName(rest)
	if !isMarkup || p.noTagEnd {
		return start + 1, nil
	}
	length := tagLength(rest)
	if length < 0 {
		p.noTagEnd = true
		return start + 1, nil
	}
	end, tag := start+length, rest[:length]
	switch name {
	case "esi:include":
		include := &Include{Src: attribute(tag, "src"), Alt: attribute(tag, "alt"), Continues: attribute(tag, "onerror") == "continue"}
		return end, func() { p.Parts = append(p.Parts, Part{Include: include}) }
	case "esi:remove":
		if strings.HasSuffix(tag, "/>") {
			return end, nothing
		}
		// Without a closing tag, all the rest is removed, so that nothing meant to be hidden is sent.
		_, after, _ := strings.Cut(rest[length:], "</esi:remove")
		_, after, _ = strings.Cut(after, ">")
		return limit - len(after), nothing
	}
	return end, nothing
}

func (p *parser) parseWithinComment(from, to int) {
	inner := parser{Template: p.Template, text: p.text, noCommentEnd: true}
	inner.parse(min(from, to), to)
}

// tagName reports whether text begins with one of the tags that are known.
func tagName(text string) (string, bool) {
	if !strings.HasPrefix(text, "<esi:") && !strings.HasPrefix(text, "</esi:") {
		return "", false
	}
	for _, name := range []string{"esi:include", "esi:remove", "esi:comment", "/esi:include", "/esi:comment"} {
		if rest, found := strings.CutPrefix(text[1:], name); found && rest != "" && strings.IndexByte(" \t\r\n/>", rest[0]) >= 0 {
			return name, true
		}
	}
	return "", false
}

// tagLength returns the length of the tag with which text begins, or -1 if it has no end.
func tagLength(text string) int {
	var quote byte
	for i, c := range []byte(text) {
		switch {
		case c == quote:
			quote = 0
		case quote != 0:
		case c == '"' || c == '\'':
			quote = c
		case c == '>':
			return i + 1
		}
	}
	return -1
}

// attribute returns a copy of the value of a tag's attribute, or "".
func attribute(tag, wanted string) string {
	const space = " \t\r\n"
	for rest := tag; ; {
		before, after, found := strings.Cut(rest, "=")
		after = strings.TrimLeft(after, space)
		if !found || after == "" {
			return ""
		}
		var value string
		if quote := after[:1]; quote == `"` || quote == "'" {
			value, rest, _ = strings.Cut(after[1:], quote)
		} else {
			end := strings.IndexAny(after, space+">")
			value, rest = after[:max(end, 0)], after[max(end, 0):]
			if rest == ">" {
				value = strings.TrimSuffix(value, "/")
			}
		}
		before = strings.TrimRight(before, space)
		if before[strings.LastIndexAny(before, space)+1:] == wanted {
			return strings.Clone(unescape(strings.TrimSpace(value)))
		}
	}
}

// unescape decodes only references that end in a semicolon. HTML would also read the &copy in a query.
func unescape(value string) string {
	if !strings.Contains(value, ";") {
		return value
	}
	parts := strings.Split(value, "&")
	for i, part := range parts[1:] {
		parts[i+1] = "&" + part
		if name, rest, found := strings.Cut(part, ";"); found && !strings.Contains(name, "=") {
			parts[i+1] = html.UnescapeString("&"+name+";") + rest
		}
	}
	return strings.Join(parts, "")
}
