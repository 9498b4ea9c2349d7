package frontend

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"os"

	"github.com/valyala/fasthttp"
	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	usualHeadSize = 4 << 10
	// requestLineRest is room for the method, the version and the line breaks.
	requestLineRest = 1024
)

// requestParser reads the heads of HTTP/1.x requests, with fasthttp's parser.
type requestParser struct {
	header fasthttp.RequestHeader
	// fasthttp parses only from a bufio.Reader that holds the whole head.
	source   bytes.Reader
	buffered *bufio.Reader
}

// parse fills in a request, whose strings are valid until the next call. Its Length is that of
// the body, which is left to the caller. It may change head.
func (p *requestParser) parse(head []byte, into *exchange.Request) exchange.ProxyError {
	if p.buffered == nil || p.buffered.Size() < len(head) {
		p.buffered = bufio.NewReaderSize(nil, max(len(head), usualHeadSize))
	}
	p.source.Reset(head)
	p.buffered.Reset(&p.source)
	h := &p.header
	if h.Read(p.buffered) != nil || p.buffered.Buffered() > 0 {
		return exchange.BadRequest
	}
	if !bytes.HasPrefix(h.Protocol(), []byte("HTTP/1.")) {
		return exchange.VersionNotSupported
	}
	if version := h.Protocol(); version[len(version)-1] > '1' { // which fasthttp takes for 1.0 (RFC 9110, 2.5)
		head[bytes.Index(head, append([]byte(" "), version...))+len(version)] = '1'
		return p.parse(head, into)
	}
	readFastHeader(h, into)

	// fasthttp lets "identity" pass, and chunks beside a length. Another server on the way may
	// have read either differently (RFC 9112, 6.3).
	chunked := into.Length == message.UnknownLength
	ambiguous := into.Header.Has("Transfer-Encoding") && (!chunked || into.Header.Has("Content-Length"))
	if ambiguous || !httpguts.ValidHostHeader(into.Host) {
		return exchange.BadRequest
	}
	return exchange.NoError
}

// wantsClose reports whether the last request is to be the last of its connection.
func (p *requestParser) wantsClose() bool { return p.header.ConnectionClose() }

// isOversized reports whether a long head has left the parser with memory that is not worth keeping.
func (p *requestParser) isOversized() bool {
	return p.buffered != nil && p.buffered.Size() > usualHeadSize
}

// readFastHeader takes a request as it was sent. fasthttp's other accessors decode the path and
// rewrite cookies.
func readFastHeader(h *fasthttp.RequestHeader, into *exchange.Request) {
	into.Request = message.Request{
		Method: message.Borrow(h.Method()),
		Scheme: "http",
		Host:   message.Borrow(h.Host()),
		Target: message.Borrow(h.RequestURI()),
		Header: message.Header(message.Borrow(h.RawHeaders())),
	}
	if length := int64(h.ContentLength()); length >= message.UnknownLength { // it is -2 if there is no body
		into.Length = length
	}
	into.Protocol = "1.1"
	if !h.IsHTTP11() {
		into.Protocol = "1.0"
	}
}

// unreadable returns the answer to a head that could not be read, or NoError if the client has gone.
func unreadable(err error) exchange.ProxyError {
	switch {
	case errors.Is(err, http1.ErrLongStartLine):
		return exchange.TargetTooLong
	case errors.Is(err, http1.ErrLongHead):
		return exchange.HeaderTooLarge
	case errors.Is(err, os.ErrDeadlineExceeded):
		return exchange.RequestTimeout
	case errors.Is(err, http1.ErrMalformed), errors.Is(err, io.ErrUnexpectedEOF):
		return exchange.BadRequest
	}
	return exchange.NoError
}
