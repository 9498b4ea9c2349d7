package origin

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// firstWait is the first read deadline of an exchange. It is short because the wait that
// [socket.Conn.Ask] makes can miss the end of the connection.
const firstWait = 100 * time.Millisecond

// http1Conn is a connection of HTTP/1.1, which carries one exchange at a time.
type http1Conn struct {
	conn      *socket.Conn
	pool      *http1Pool
	reader    *bufio.Reader // reads through the Read method, which applies the timeout
	abort     func()        // closes the connection, and so ends whatever waits for it
	head      []byte        // memory for requests
	idleSince time.Time
	exchange
}

// exchange is the state of one request and its response.
type exchange struct {
	ctx    context.Context
	detach func() bool // keeps ctx from aborting the connection
	upload *http1Upload

	// A read fails after timeout, counted from since or from the end of the upload. Zero is no limit.
	timeout  time.Duration
	since    time.Time
	answered bool // some of the response has come

	reusable bool
	onlyFor  netip.AddrPort // the one client that may use the connection next
}

// Do implements [transport].
func (c *http1Conn) Do(ctx context.Context, req *message.Request, interim message.Interim) (message.Response, error) {
	c.exchange = exchange{ctx: ctx, detach: context.AfterFunc(ctx, c.abort), timeout: c.pool.opts.HeaderTimeout, since: time.Now()}
	if req.Body != nil && req.Header.IsGRPC() {
		c.timeout = 0
	}
	if err := c.sendRequest(req); err != nil {
		return message.Response{}, c.fail(fmt.Errorf("%w: %w", errUnsent, err))
	}
	head, err := c.readFinalHead(interim)
	if err != nil {
		if !c.answered && !errors.Is(err, ErrTimeout) {
			err = fmt.Errorf("%w: %w", errUnanswered, err)
		}
		return message.Response{}, c.fail(err)
	}

	resp := message.Response{Status: head.Status, Header: withOneEncoding(head.Header), Length: head.Length}
	c.planReuse(req, &head)
	switch {
	case head.Status == http.StatusSwitchingProtocols:
		return c.switchProtocols(req, resp, head.Upgrade)
	case req.Method == http.MethodHead || !message.HasBody(head.Status):
		c.finish()
	case head.Length != message.UnknownLength && head.Length <= int64(c.reader.Buffered()):
		resp.Bytes = make([]byte, head.Length)
		_, _ = c.reader.Read(resp.Bytes) // it has these
		c.finish()
	default:
		resp.Stream = c.newBody(&head)
	}
	return resp, nil
}

func (c *http1Conn) sendRequest(req *message.Request) error {
	head := append(append(append(append(c.head[:0], req.Method...), ' '), req.Target...), " HTTP/1.1\r\nHost: "...)
	head = append(append(append(head, req.Host...), "\r\n"...), req.Header...)
	switch {
	case req.Body != nil && req.Length == message.UnknownLength:
		head = append(head, "Transfer-Encoding: chunked\r\n"...)
	case req.Body != nil:
		head = append(strconv.AppendInt(append(head, "Content-Length: "...), req.Length, 10), "\r\n"...)
	case req.Method == http.MethodPost || req.Method == http.MethodPut || req.Method == http.MethodPatch:
		head = append(head, "Content-Length: 0\r\n"...)
	}
	head = append(head, "\r\n"...)
	if cap(head) <= readBufferSize {
		c.head = head
	}

	if err := c.conn.SetReadDeadline(c.since.Add(min(firstWait, c.pool.opts.HeaderTimeout))); err != nil {
		return err
	}
	if req.Body == nil {
		return c.conn.Ask(head)
	}
	err := c.conn.Send(head, nil)
	if err == nil {
		c.upload = startUpload(c.conn, req, c.pool.opts.Buffers)
	}
	return err
}

// Read reads the connection under the exchange's timeout. The deadline on the connection may be
// an earlier one, and is moved only when it passes.
func (c *http1Conn) Read(p []byte) (int, error) {
	for {
		n, err := c.conn.Read(p)
		c.answered = c.answered || n > 0
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		var deadline time.Time
		if c.timeout > 0 {
			deadline = c.upload.lastActive(c.since).Add(c.timeout)
			if !deadline.After(time.Now()) {
				return n, ErrTimeout
			}
		}
		if err := c.conn.SetReadDeadline(deadline); err != nil || n > 0 {
			return n, err
		}
	}
}

func (c *http1Conn) readFinalHead(interim message.Interim) (http1.Response, error) {
	for range maxInterim {
		text, err := http1.ReadHead(c.reader, int(c.pool.opts.MaxHeaderSize))
		if err != nil {
			return http1.Response{}, err
		}
		head, err := http1.ParseResponse(text)
		if err != nil || head.Status >= http.StatusOK || head.Status == http.StatusSwitchingProtocols {
			return head, err
		}
		if interim != nil && head.Status != http.StatusContinue { // the client has had its 100 from the front end
			interim(head.Status, head.Header)
		}
	}
	return http1.Response{}, errTooManyInterim
}

// planReuse decides who may have the connection next. NTLM and Negotiate authenticate a connection,
// so after their credentials it is kept only for the same client's answer to a challenge.
func (c *http1Conn) planReuse(req *message.Request, head *http1.Response) {
	c.reusable = !head.Close
	if authenticatesConnection(req) {
		c.onlyFor = req.From
		c.reusable = c.reusable && req.From.IsValid() && head.Status == http.StatusUnauthorized && continuesHandshake(head.Header)
	}
}

func continuesHandshake(response message.Header) bool {
	for challenge := range response.Elements("WWW-Authenticate") {
		if message.AuthenticatesConnection(challenge) && strings.Contains(challenge, " ") {
			return true
		}
	}
	return false
}

// finish ends an exchange whose response is whole.
func (c *http1Conn) finish() {
	if c.detach() && c.reusable && c.reader.Buffered() == 0 && c.upload.finished() {
		only := c.onlyFor
		c.exchange = exchange{}
		c.pool.put(c, only)
	} else {
		c.abort()
	}
}

// fail aborts an exchange, and returns the root cause: a cancelled context or a failed upload
// closes the connection, and err is then only a consequence.
func (c *http1Conn) fail(err error) error {
	err = cmp.Or(context.Cause(c.ctx), c.upload.failure(), err)
	c.detach()
	c.abort()
	return err
}

// http1Body is the body of a response that did not come with its head.
type http1Body struct {
	http1.Body
	conn *http1Conn // nil once the exchange has ended
	err  error
}

func (c *http1Conn) newBody(head *http1.Response) message.Body {
	c.reusable = c.reusable && (head.Chunked || head.Length != message.UnknownLength)
	if c.upload != nil {
		c.upload.answered.Store(true)
	}
	c.timeout = c.pool.opts.StallTimeout
	if head.Header.MayFallSilent() {
		c.timeout = 0
	} else {
		_ = c.conn.SetReadDeadline(time.Now().Add(c.timeout)) // a failure shows in the read
	}
	return &http1Body{Body: http1.NewBody(c.reader, head.Length, head.Chunked), conn: c}
}

// Read counts only time spent waiting for the origin as a stall, so a slow client causes none.
func (b *http1Body) Read(p []byte) (n int, _ error) {
	c := b.conn
	if c == nil {
		return 0, b.err
	}
	c.since = time.Now()
	n, b.err = b.Body.Read(p)
	switch {
	case b.err == nil:
		return n, nil
	case errors.Is(b.err, io.EOF):
		c.finish()
	default:
		b.err = c.fail(b.err)
	}
	b.conn = nil
	return n, b.err
}

func (b *http1Body) Close() error {
	if b.conn != nil {
		b.conn, b.err = nil, b.conn.fail(net.ErrClosed)
	}
	return nil
}

func (c *http1Conn) switchProtocols(req *message.Request, resp message.Response, protocols string) (message.Response, error) {
	if protocols == "" || !req.Header.Has("Upgrade") {
		return message.Response{}, c.fail(errors.New("the origin switched protocols unasked"))
	}
	c.detach()
	c.timeout = 0
	resp.Header += message.Line("Connection", "Upgrade") + message.Line("Upgrade", protocols)
	resp.Stream = tunnel{c.reader, c.conn, c.abort}
	return resp, nil
}

// tunnel is a connection that has switched protocols.
type tunnel struct {
	io.Reader
	io.Writer
	abort func()
}

func (tunnel) Trailer() message.Header { return "" }

func (t tunnel) Close() error {
	t.abort()
	return nil
}
