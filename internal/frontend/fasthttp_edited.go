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
	unedited       fasthttp.URI
}

// read sets the host, target and header of into.
func (e *editedRequest) read(from *fasthttp.Request, into *message.Request) {
	sent := message.Header(message.Borrow(from.Header.RawHeaders()))
	into.Host, into.Target = e.readURI(from, sent.Get("Host"))
	into.Header = e.readHeader(&from.Header, sent)
}

// readURI prefers the parsed URI to the request line where they differ, as fasthttp does
// when it sends a request on.
func (e *editedRequest) readURI(from *fasthttp.Request, sentHost string) (host, target string) {
	host, target = message.Borrow(from.Header.Host()), message.Borrow(from.Header.RequestURI())
	if e.unedited.Parse([]byte(sentHost), from.Header.RequestURI()) != nil {
		return host, target
	}
	uri := from.URI()
	if host == sentHost && !bytes.Equal(uri.Host(), e.unedited.Host()) {
		host = message.Borrow(uri.Host())
	}
	samePath := bytes.Equal(uri.PathOriginal(), e.unedited.PathOriginal())
	sameQuery := bytes.Equal(uri.QueryArgs().QueryString(), e.unedited.QueryArgs().QueryString())
	if samePath && sameQuery && host == sentHost {
		return host, target
	}

	if !strings.HasPrefix(target, "/") {
		var named string
		named, target = message.SplitAbsolute(target)
		if host == sentHost {
			host = named
		}
	}
	path, query, _ := strings.Cut(target, "?")
	if !samePath {
		path, _, _ = strings.Cut(message.Borrow(uri.RequestURI()), "?")
	}
	if !sameQuery {
		query = message.Borrow(uri.QueryArgs().QueryString())
	}
	e.target = append(e.target[:0], path...)
	if query != "" {
		e.target = append(append(e.target, '?'), query...)
	}
	return host, message.Borrow(e.target)
}

func (e *editedRequest) readHeader(h *fasthttp.RequestHeader, sent message.Header) message.Header {
	if sent.Scan().Any(message.Folded) {
		return sent // to be refused, as on the node's own port
	}
	// This comes first, since All has fasthttp parse the cookies.
	cookiesAsSent := sameLines(h.PeekAll("Cookie"), sent, "Cookie")
	e.header = e.header[:0]
	if cookiesAsSent {
		e.copyLines(sent, "Cookie")
	}
	for key, value := range h.All() {
		switch name, value := message.Borrow(key), message.Borrow(value); {
		case message.SameName(name, "Cookie") && cookiesAsSent:
		case message.SameName(name, "Cookie"):
			e.addLine(name, requoted(value, sent))
		case message.SameName(name, "User-Agent") && value == lastLine(sent, name): // fasthttp keeps only the last
			e.copyLines(sent, name)
		default:
			e.addLine(name, value)
		}
	}
	return message.Header(message.Borrow(e.header))
}

func (e *editedRequest) addLine(name, value string) {
	e.header = append(append(append(append(e.header, name...), ": "...), value...), "\r\n"...)
}

func (e *editedRequest) copyLines(from message.Header, name string) {
	for value, rest, found := from.Cut(name); found; value, rest, found = rest.Cut(name) {
		e.addLine(name, value)
	}
}

// sameLines reports whether h has the named field, with just these values.
func sameLines(values [][]byte, h message.Header, name string) bool {
	for _, want := range values {
		value, rest, found := h.Cut(name)
		if !found || value != string(want) {
			return false
		}
		h = rest
	}
	return len(values) > 0 && !h.Has(name)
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
