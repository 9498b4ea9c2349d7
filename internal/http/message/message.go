package message

import (
	"bytes"
	"io"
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

// OnClose returns body, changed to call done after it is closed.
func OnClose(body Body, done func()) Body { return notifying{body, done} }

type notifying struct {
	Body
	done func()
}

func (b notifying) Close() error {
	defer b.done()
	return b.Body.Close()
}

// Excerpt returns a body that reads from r and has no trailer. Closing it calls
// release, which lets go of what r draws on.
func Excerpt(r io.Reader, release func()) Body { return excerpt{r, release} }

type excerpt struct {
	io.Reader
	release func()
}

func (excerpt) Trailer() Header { return "" }

func (e excerpt) Close() error {
	e.release()
	return nil
}

// HasBody reports whether a response with this status can have content.
func HasBody(status int) bool { return status >= 200 && status != 204 && status != 304 }
