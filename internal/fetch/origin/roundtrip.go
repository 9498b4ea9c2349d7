package origin

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// roundTripper is a [transport] over net/http, which it keeps from adding or rewriting anything.
// It keeps the timeouts itself, so that they hold whatever the RoundTripper does.
type roundTripper struct {
	next    http.RoundTripper
	address Address
	opts    *Options
	foreign bool // next is the embedding program's
}

// Do implements [transport].
func (t roundTripper) Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	trip := newTrip(req, t.opts, interim, cancel)
	in, err := t.next.RoundTrip(t.outgoing(ctx, req, trip).WithContext(httptrace.WithClientTrace(ctx, trip.trace())))
	trip.headReceived()
	if err != nil {
		err = t.classify(ctx, trip, err)
		cancel(nil)
		return message.Response{}, err
	}
	if in.Body == nil {
		in.Body = http.NoBody
	}
	resp, err := t.incoming(req, in)
	socket, switched := in.Body.(io.ReadWriteCloser)
	switch {
	case err == nil && resp.Status == http.StatusSwitchingProtocols && switched:
		resp.Stream = tunnel{socket, socket, func() {
			cancel(nil)
			_ = socket.Close() // it has nothing to report
		}}
	case err != nil || resp.Length == 0 || req.Method == http.MethodHead || !message.HasBody(resp.Status):
		_ = in.Body.Close()
		cancel(nil)
	default:
		resp.Stream = newTripBody(ctx, in, trip, resp.Header.MayFallSilent())
	}
	return resp, err
}

func (t roundTripper) classify(ctx context.Context, trip *trip, err error) error {
	netErr, isNet := errors.AsType[net.Error](err)
	switch {
	case context.Cause(ctx) != nil:
		return context.Cause(ctx)
	case isDialError(err):
		return fmt.Errorf("%w: %w", ErrUnreachable, err)
	case isNet && netErr.Timeout(), errors.Is(err, os.ErrDeadlineExceeded):
		return fmt.Errorf("%w: %w", ErrTimeout, err)
	case !t.foreign && refusedUnseen(err) && trip.withdrawUpload():
		return fmt.Errorf("%w: %w", errUnsent, err)
	}
	return fmt.Errorf("%w: %w", errUnanswered, err)
}

func isDialError(err error) bool {
	op, ok := errors.AsType[*net.OpError](err)
	return ok && op.Op == "dial"
}

func (t roundTripper) outgoing(ctx context.Context, req *message.Request, trip *trip) *http.Request {
	out := &http.Request{
		Method: req.Method,
		URL:    t.url(req),
		Host:   req.Host,
		Header: http.Header{"User-Agent": nil}, // present but empty, so that none is made up
		// A transport that is not ours would lend the authenticated connection to others.
		Close: t.foreign && authenticatesConnection(req),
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
	if req.Body == nil {
		return out
	}
	if req.Length == message.UnknownLength {
		out.TransferEncoding, out.Trailer = []string{"chunked"}, http.Header{}
		for name := range req.Header.Elements("Trailer") {
			out.Trailer[http.CanonicalHeaderKey(name)] = nil
		}
		delete(out.Header, "Trailer") // net/http writes it
	}
	body := newTripUpload(ctx, req.Body, trip, out.Trailer)
	out.ContentLength, out.Body, out.GetBody = req.Length, body, body.ifUnread
	return out
}

// url makes a URL that net/http writes as the request's target, byte for byte.
func (t roundTripper) url(req *message.Request) *url.URL {
	u := &url.URL{Scheme: t.address.Scheme, Host: t.address.Host}
	if usual, err := url.ParseRequestURI(req.Target); err == nil && (t.foreign || usual.RequestURI() == req.Target) {
		usual.Scheme, usual.Host = u.Scheme, u.Host // which is what another's transport expects
		return usual
	}
	u.Opaque = req.Target
	if strings.HasPrefix(req.Target, "//") { // it would be taken for an authority
		u.Opaque = "//" + req.Host + req.Target
	}
	return u
}

func (t roundTripper) incoming(req *message.Request, in *http.Response) (message.Response, error) {
	header := message.FromMap(in.Header)
	resp := message.Response{Status: in.StatusCode, Header: withOneEncoding(header.EndToEnd()), Length: in.ContentLength}
	for name := range in.Trailer {
		resp.Header += message.Line("Trailer", name)
	}
	// net/http removes Transfer-Encoding when it decodes a body, and overlooks a name with a space after it.
	overlooked := header.Has("Transfer-Encoding") || (header.Has("Content-Length") && in.Header.Get("Content-Length") == "")
	switch {
	case resp.Status == http.StatusSwitchingProtocols && req.Header.Has("Upgrade"):
		resp.Header += message.Line("Connection", "Upgrade") + header.Only("Upgrade")
	case resp.Status < http.StatusOK || resp.Status > 999:
		return message.Response{}, fmt.Errorf("the origin sent status %d unasked", resp.Status)
	case overlooked && in.ProtoMajor == 1 && in.ContentLength < 0:
		return message.Response{}, errors.New("the origin sent malformed framing")
	case in.Body == http.NoBody && req.Method != http.MethodHead:
		resp.Length = 0
	case resp.Length == 0 && in.Body != http.NoBody && (in.ProtoMajor != 2 || len(in.Trailer) > 0):
		resp.Length = message.UnknownLength // a transport may leave the length unsaid
	}
	return resp, nil
}
