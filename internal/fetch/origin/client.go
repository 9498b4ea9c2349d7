// Package origin sends requests to an origin server as they are, with net/http
// kept from adding or rewriting anything.
package origin

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/textproto"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// The ways in which a request can fail, besides a broken response.
var (
	ErrUnreachable = errors.New("cannot connect to the origin")
	ErrTimeout     = errors.New("the origin took too long")
	ErrUpload      = errors.New("the client's upload failed")
)

// maxInterim is how many 1xx responses may come before the final one.
const maxInterim = 64

// Client sends requests to one origin.
type Client struct {
	address   Address
	transport *http.Transport
	opts      Options
}

// NewClient returns a client of the origin at address.
func NewClient(address Address, opts Options) *Client {
	return &Client{address: address, transport: newTransport(address, opts), opts: opts}
}

// Close closes the idle connections.
func (c *Client) Close() { c.transport.CloseIdleConnections() }

// Do sends req and returns the response, less its hop-by-hop fields. ctx also
// governs the body, which the caller must close. The Stream of a 101 is an
// io.Writer too. interim is not called after Do has returned.
func (c *Client) Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	relay := interimRelay{to: interim}
	var progress progress
	trace := &httptrace.ClientTrace{Got1xxResponse: relay.pass, TLSHandshakeDone: progress.shookHands, GotConn: progress.connected}
	out := c.outgoing(req, cancel).WithContext(httptrace.WithClientTrace(ctx, trace))
	in, err := c.roundTrip(out, cancel)
	relay.stop()
	if err != nil {
		err = classify(ctx, progress.explain(err))
		cancel(nil)
		return message.Response{}, err
	}

	header := message.FromMap(in.Header)
	resp := message.Response{Status: in.StatusCode, Header: header.EndToEnd(), Length: in.ContentLength}
	if codings := resp.Header.Joined("Content-Encoding"); codings != resp.Header.Get("Content-Encoding") {
		resp.Header = resp.Header.Set("Content-Encoding", codings)
	}
	for name := range in.Trailer {
		resp.Header += message.Line("Trailer", name)
	}

	socket, switched := in.Body.(io.ReadWriteCloser)
	switch {
	case switched && req.Header.Has("Upgrade"):
		resp.Header += message.Line("Connection", "Upgrade") + header.Only("Upgrade")
		resp.Stream = tunnel{socket, cancel}
	case resp.Status < http.StatusOK:
		_ = in.Body.Close()
		cancel(nil)
		return message.Response{}, fmt.Errorf("the origin sent status %d unasked", resp.Status)
	case (header.Has("Transfer-Encoding") || (header.Has("Content-Length") && in.Header.Get("Content-Length") == "")) && c.opts.Transport == nil && in.ProtoMajor == 1:
		// net/http removes the field when it decodes the body. It has overlooked this one.
		_ = in.Body.Close()
		cancel(nil)
		return message.Response{}, errors.New("the origin sent malformed framing")
	case in.Body == http.NoBody || req.Method == http.MethodHead || !message.HasBody(resp.Status):
		_ = in.Body.Close()
		cancel(nil)
	default:
		b := &body{response: in, ctx: ctx, cancel: cancel, stall: c.opts.StallTimeout}
		// An event stream may rightly be quiet for any length of time.
		if strings.HasPrefix(header.Get("Content-Type"), "text/event-stream") {
			b.stall = 0
		}
		resp.Stream = b
	}
	return resp, nil
}

func (c *Client) roundTrip(out *http.Request, fail context.CancelCauseFunc) (*http.Response, error) {
	if c.opts.Transport == nil {
		return c.transport.RoundTrip(out)
	}
	// Somebody else's transport expects a usual URL, and may say less of its response.
	if usual, err := url.ParseRequestURI(out.URL.RequestURI()); err == nil {
		usual.Scheme, usual.Host = c.address.Scheme, c.address.Host
		out.URL = usual
	}
	if out.Body == nil {
		defer time.AfterFunc(c.opts.HeaderTimeout, func() { fail(ErrTimeout) }).Stop()
	}
	in, err := c.opts.Transport.RoundTrip(out)
	switch {
	case err != nil:
	case in.Body == nil:
		in.Body = http.NoBody
	case in.Body != http.NoBody && in.ContentLength == 0:
		in.ContentLength = message.UnknownLength
	}
	return in, err
}

func (c *Client) outgoing(req *message.Request, fail context.CancelCauseFunc) *http.Request {
	out := &http.Request{
		Method: req.Method,
		URL:    c.url(req),
		Host:   req.Host,
		Close:  c.opts.Relay != nil && c.opts.Relay.Closing() && !req.Header.Has("Upgrade"),
		Header: http.Header{"User-Agent": nil}, // present but empty, so that none is made up
	}
	req.Header.AddTo(out.Header)
	if agents := out.Header["User-Agent"]; len(agents) > 1 {
		// net/http sends only the first under this key, and all under any other.
		out.Header["User-Agent"], out.Header["user-agent"] = agents[:1], agents[1:]
	}
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		// Under their usual keys, these have net/http send a POST twice.
		if values, ok := out.Header[name]; ok {
			out.Header[strings.ToLower(name)] = values
			delete(out.Header, name)
		}
	}
	if req.Body != nil {
		if req.Length == message.UnknownLength {
			out.TransferEncoding, out.Trailer = []string{"chunked"}, http.Header{}
			for name := range req.Header.Elements("Trailer") {
				out.Trailer[http.CanonicalHeaderKey(name)] = nil
			}
		}
		body := &upload{Body: req.Body, trailer: out.Trailer, fail: fail}
		out.ContentLength, out.Body, out.GetBody = req.Length, body, body.ifUnread
	}
	return out
}

// url makes a URL that net/http writes as the request's target, byte for byte.
func (c *Client) url(req *message.Request) *url.URL {
	u := &url.URL{Scheme: c.address.Scheme, Host: c.address.Host}
	if !strings.HasPrefix(req.Target, "//") {
		u.Opaque = req.Target
		return u
	}
	// An opaque part that starts with two slashes is taken for an authority.
	u.RawPath, u.RawQuery, u.ForceQuery = strings.Cut(req.Target, "?")
	u.Path, _ = url.PathUnescape(u.RawPath)
	if u.RequestURI() != req.Target {
		// The absolute form is the only one left that keeps these bytes.
		return &url.URL{Scheme: u.Scheme, Host: u.Host, Opaque: "//" + req.Host + req.Target}
	}
	return u
}

func classify(ctx context.Context, err error) error {
	if cause := context.Cause(ctx); cause != nil {
		return cause
	}
	if netErr, ok := errors.AsType[net.Error](err); ok && netErr.Timeout() {
		return fmt.Errorf("%w: %w", ErrTimeout, err)
	}
	return err
}

// progress tells a failed TLS handshake, after which another origin may be tried,
// from a failure once the request was on its way.
type progress struct{ refused, sent atomic.Bool }

func (p *progress) shookHands(_ tls.ConnectionState, err error) { p.refused.Store(err != nil) }
func (p *progress) connected(httptrace.GotConnInfo)             { p.sent.Store(true) }

func (p *progress) explain(err error) error {
	if p.refused.Load() && !p.sent.Load() {
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	return err
}

// interimRelay passes on 1xx responses, which net/http reads on a goroutine of its own.
type interimRelay struct {
	mu    sync.Mutex
	to    message.Interim
	count int
}

func (r *interimRelay) pass(status int, header textproto.MIMEHeader) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.count++
	if r.count > maxInterim {
		return errors.New("the origin sent too many interim responses")
	}
	// The client has had its 100 from the front end.
	if r.to != nil && status != http.StatusContinue {
		r.to(status, message.FromMap(http.Header(header)).EndToEnd())
	}
	return nil
}

func (r *interimRelay) stop() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.to = nil
}
