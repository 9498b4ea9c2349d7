package frontend

import (
	"bytes"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// editedRequest reads a fasthttp request as the middleware before the node has left it.
// fasthttp's accessors normalise the path and rewrite cookies, so whatever was not edited
// is taken as the client sent it. The results are valid until the next call of read.
type editedRequest struct {
	header, target []byte
	// These are scratch, to see what fasthttp makes of the unedited request.
	uri     fasthttp.URI
	cookies fasthttp.RequestHeader
}

// read sets the host, target and header of into.
//
// fasthttp keeps the target twice, in the request line and in the parsed URI, and does not
// record which of them was edited. If they differ, read takes the line and reports false.
func (e *editedRequest) read(from *fasthttp.Request, into *message.Request) (consistent bool) {
	sent := message.Header(message.Borrow(from.Header.RawHeaders()))
	into.Header = e.readHeader(&from.Header, sent)
	into.Host, into.Target = message.Borrow(from.Header.Host()), message.Borrow(from.Header.RequestURI())

	sentHost, uri := sent.Get("Host"), from.URI()
	if e.uri.Parse([]byte(sentHost), from.Header.RequestURI()) != nil {
		return true
	}
	if into.Host == sentHost && !bytes.Equal(uri.Host(), e.uri.Host()) {
		into.Host = message.Borrow(uri.Host())
	}
	if into.Host != sentHost && strings.Contains(into.Target, "://") && into.Target[0] != '/' {
		_, into.Target = message.SplitAbsolute(into.Target) // whose host would win over the edit
	}
	if !bytes.Equal(uri.PathOriginal(), e.uri.PathOriginal()) || !bytes.Equal(uri.QueryString(), e.uri.QueryString()) {
		return false
	}
	if arguments := uri.QueryArgs().QueryString(); !bytes.Equal(arguments, e.uri.QueryArgs().QueryString()) {
		path, _, _ := strings.Cut(into.Target, "?")
		e.target = append(append(append(e.target[:0], path...), '?'), arguments...)
		into.Target = strings.TrimSuffix(message.Borrow(e.target), "?")
	}
	return true
}

func (e *editedRequest) readHeader(h *fasthttp.RequestHeader, sent message.Header) message.Header {
	if sent.Scan().Any(message.Folded) {
		return sent // to be refused, as on the node's own port
	}
	e.header = e.header[:0]
	for key, value := range h.All() {
		switch name, value := message.Borrow(key), message.Borrow(value); {
		case message.SameName(name, "Cookie"):
		case message.SameName(name, "User-Agent") && value == lastLine(sent, name): // fasthttp keeps only the last
			e.copyLines(sent, name)
		case message.SameName(name, "Connection"):
			e.addConnection(h, message.Line(name, value), sent)
		default:
			e.addLine(name, value)
		}
	}
	e.addCookies(message.Borrow(h.Peek("Cookie")), sent)
	return message.Header(message.Borrow(e.header))
}

// addConnection keeps a client from removing a field that the middleware has set, by naming it.
func (e *editedRequest) addConnection(h *fasthttp.RequestHeader, connection, sent message.Header) {
	for option := range connection.Elements("Connection") {
		if string(h.Peek(option)) == sent.Get(option) {
			e.addLine("Connection", option)
		}
	}
}

// addCookies adds the cookies as they were sent, unless the current ones differ from what
// fasthttp makes of those.
func (e *editedRequest) addCookies(current string, sent message.Header) {
	e.cookies.Reset()
	for value, rest, found := sent.Cut("Cookie"); found; value, rest, found = rest.Cut("Cookie") {
		e.cookies.Set("Cookie", value)
	}
	switch {
	case current == string(e.cookies.Peek("Cookie")):
		e.copyLines(sent, "Cookie")
	case current != "":
		e.addLine("Cookie", requoted(current, sent))
	}
}

func (e *editedRequest) addLine(name, value string) {
	e.header = append(append(append(append(e.header, name...), ": "...), value...), "\r\n"...)
}

func (e *editedRequest) copyLines(from message.Header, name string) {
	for value, rest, found := from.Cut(name); found; value, rest, found = rest.Cut(name) {
		e.addLine(name, value)
	}
}

func lastLine(h message.Header, name string) (last string) {
	for value, rest, found := h.Cut(name); found; value, rest, found = rest.Cut(name) {
		last = value
	}
	return last
}

// requoted gives cookies that fasthttp has parsed the quotes that the client sent them with.
func requoted(cookies string, sent message.Header) string {
	original := sent.Joined("Cookie")
	if !strings.Contains(original, `"`) {
		return cookies
	}
	pairs := strings.Split(cookies, "; ")
	for i, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		if quoted := name + `="` + value + `"`; strings.Contains(" "+original, " "+quoted) {
			pairs[i] = quoted
		}
	}
	return strings.Join(pairs, "; ")
}

// presetFields returns the response fields that middleware has set before the node, less
// those that describe the body or the server, which are the origin's to give.
func presetFields(h *fasthttp.ResponseHeader) (fields message.Header) {
	for key, value := range h.All() {
		name := message.Borrow(key)
		if !message.OneOf(name, "Content-Type", "Content-Length", "Content-Encoding", "Transfer-Encoding", "Trailer", "Connection", "Server", "Date") {
			fields += message.Line(name, string(value))
		}
	}
	return fields
}
