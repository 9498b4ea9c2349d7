package message

import (
	"bytes"
	"io"
	"net/netip"
	"strings"
	"unsafe"
)

// UnknownLength is the length of a body that ends when its sender says so.
const UnknownLength = -1

// Request is an HTTP request.
type Request struct {
	Method string
	Scheme string
	Host   string
	Target string // path and query, byte for byte
	Header Header
	Length int64
	Body   Body // nil if there is none
	// From is the client's end of its connection, if the request is passed on as it came.
	From netip.AddrPort
}

// Response is an HTTP response. Its Header holds no framing fields. The body is
// Stream or, if that is nil, Bytes.
type Response struct {
	Status int
	Header Header
	Length int64
	Bytes  []byte // never written to
	Stream Body
}

// Body is a body that is still arriving. Read returns io.EOF only if the body is
// whole.
type Body interface {
	io.ReadCloser
	// Trailer returns the trailer fields, once Read has returned io.EOF.
	Trailer() Header
}

// Interim passes a 1xx response on to whoever waits for the final one.
type Interim func(status int, header Header)

// Reader returns the body of r, in whichever form it is.
func (r *Response) Reader() io.Reader {
	if r.Stream != nil {
		return r.Stream
	}
	return bytes.NewReader(r.Bytes)
}

// Close lets go of whatever is left of the body.
func (r *Response) Close() {
	if r.Stream != nil {
		_ = r.Stream.Close() // closing only releases; it has nothing to report
	}
	r.Stream, r.Bytes = nil, nil
}

// HasBody reports whether a response with this status can have content.
func HasBody(status int) bool { return status >= 200 && status != 204 && status != 304 }

// SplitAbsolute splits a target in absolute form. Its host counts as the Host field would,
// and is never dialled.
func SplitAbsolute(absolute string) (host, target string) {
	_, rest, _ := strings.Cut(absolute, "://")
	i := strings.IndexAny(rest, "/?")
	if i < 0 {
		return rest, "/"
	}
	return rest[:i], "/" + strings.TrimPrefix(rest[i:], "/")
}

// Borrow returns b as a string without copying. b must not change while the string is in use.
func Borrow(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }
