package frontend

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// http1Conn serves the requests of one HTTP/1.x connection, one after another.
type http1Conn struct {
	*Frontend
	client *client
	*http1Memory
	request exchange.Request
	writer  http1Writer
	watch   socket.Watch

	// ticking says that the read deadline is the next tick, and used that a request has come
	// since the last.
	ticking, used bool
	// inHead says that the next read is for the rest of a head, and must start its timeout.
	inHead bool
}

type http1Memory struct {
	reader *bufio.Reader
	parser requestParser
	head   []byte // of responses
}

func newHTTP1Memory() *http1Memory {
	return &http1Memory{reader: bufio.NewReaderSize(nil, usualHeadSize), head: make([]byte, 0, 8<<10)}
}

// serveHTTP1 returns when the connection is to be closed, or else is idle and can be parked.
func (f *Frontend) serveHTTP1(client *client) (idle bool) {
	c := &http1Conn{Frontend: f, client: client, http1Memory: f.http1Memories.Get().(*http1Memory)}
	c.reader.Reset(c)
	defer c.returnMemory()
	defer client.conn.ExpectPauses(false)
	for {
		if arrived, idle := c.awaitRequest(); !arrived {
			return idle
		}
		client.idleUntil = time.Time{}
		if !c.serveRequest() {
			return false
		}
		client.noteServed()
	}
}

func (c *http1Conn) returnMemory() {
	if !c.parser.isOversized() {
		c.reader.Reset(nil)
		c.http1Memories.Put(c.http1Memory)
	}
}

// Read fills the reader. A head that comes in one piece, as most do, costs no deadline.
func (c *http1Conn) Read(p []byte) (int, error) {
	if c.inHead {
		c.inHead = false
		c.stopTicking(time.Now().Add(c.opts.HeaderTimeout))
	}
	return c.client.conn.Read(p)
}

// stopTicking readies the connection for a wait that no tick interrupts.
func (c *http1Conn) stopTicking(deadline time.Time) {
	c.ticking = false
	c.client.conn.ExpectPauses(false)
	_ = c.client.conn.SetReadDeadline(deadline) // a failure shows in the read
}

// awaitRequest waits for the first byte of a request. A connection sets one deadline a tick, and not
// one a request. One that is quiet for a whole tick is idle.
func (c *http1Conn) awaitRequest() (arrived, idle bool) {
	const maxStrayBytes = 4 // some clients add a line break to a body (RFC 9112, 2.2)
	tick := min(c.client.tick(), c.opts.HeaderTimeout/2, c.opts.IdleTimeout/2)
	for strayBytes := 0; ; {
		if !c.ticking {
			c.ticking, c.used = true, false
			_ = c.client.conn.SetReadDeadline(time.Now().Add(tick)) // a failure shows in the read
		}
		c.client.conn.ExpectPauses(c.client.isBusy() && c.used)
		switch first, err := c.reader.Peek(1); {
		case err == nil && (first[0] == '\r' || first[0] == '\n') && strayBytes < maxStrayBytes:
			strayBytes++
			_, _ = c.reader.Discard(1) // it has this
		case err == nil:
			c.used = true
			return true, false
		case !errors.Is(err, os.ErrDeadlineExceeded):
			return false, false
		case c.used:
			c.ticking = false
		default:
			if c.client.idleUntil.IsZero() {
				c.client.idleUntil = time.Now().Add(c.patience() - tick)
			}
			if c.client.canPark() {
				return false, time.Now().Before(c.client.idleUntil)
			}
			if !c.rest() {
				return false, false
			}
		}
	}
}

func (c *http1Conn) patience() time.Duration {
	if c.client.served {
		return c.opts.IdleTimeout
	}
	return c.opts.HeaderTimeout
}

// rest waits for a connection that cannot be parked to become readable.
func (c *http1Conn) rest() bool {
	conn := c.client.conn
	c.stopTicking(c.client.idleUntil)
	defer context.AfterFunc(c.client.server.draining, func() { _ = conn.SetReadDeadline(time.Now()) })()
	_, err := c.reader.Peek(1)
	return err == nil
}

// serveRequest reads a request and answers it. It reports whether another may follow.
func (c *http1Conn) serveRequest() bool {
	c.inHead = true
	head, err := http1.ReadHead(c.reader, c.opts.MaxHeaderSize+c.opts.MaxTargetSize+requestLineRest)
	c.inHead = false
	if err != nil {
		c.refuse(unreadable(err))
		return false
	}
	if c.opts.H2C && !c.client.served && c.client.conn.TLS() == nil && !bytes.Contains(head, []byte(" HTTP/1.")) {
		rest, _ := c.reader.Peek(c.reader.Buffered()) // it has these
		c.stopTicking(time.Time{})
		c.serveHTTP2(c.client, slices.Concat(head, rest))
		return false
	}
	if rejected := c.parser.parse(head, &c.request); rejected != exchange.NoError {
		c.refuse(rejected)
		return false
	}
	c.request.Scheme, c.request.Client, c.request.Began = c.client.scheme(), c, time.Now()
	c.request.SendsFiles = c.client.conn.SendsFiles()

	upload := c.beginUpload()
	r := c.client.handler().Serve(&c.request)
	return c.respond(&r, upload)
}

func (c *http1Conn) refuse(e exchange.ProxyError) {
	if e != exchange.NoError && c.client.conn.Send(c.closingResponse(e), nil) == nil {
		c.client.conn.Linger()
	}
}

// beginUpload returns nil if the request has no body.
func (c *http1Conn) beginUpload() *upload {
	q := &c.request
	if q.Length == 0 {
		return nil
	}
	c.stopTicking(time.Time{})
	refused := q.Length > c.opts.MaxUploadSize()
	if !refused && q.Header.HasElement("Expect", "100-continue") {
		c.Interim(http.StatusContinue, "")
	}
	body := http1.NewBody(c.reader, q.Length, q.Length == message.UnknownLength)
	return c.attachUpload(q, &upload{from: &body, left: q.Length, readTrailer: body.Trailer, setDeadline: c.client.conn.SetReadDeadline})
}

// respond sends a response, and reports whether the connection can take another request.
func (c *http1Conn) respond(r *exchange.Response, upload *upload) bool {
	defer c.watch.Stop()
	conn, protocol := c.client.conn, c.request.Protocol
	// What is left of an upload would be read as a request.
	closing := c.parser.wantsClose() || upload.unfinished() || endsWithConnection(protocol, r) || c.client.server.isDraining()
	c.writer = c.newHTTP1Writer(conn, c.head, protocol, r, closing)
	if r.Status == http.StatusSwitchingProtocols {
		defer r.Close()
		upload.stop()
		c.stopTicking(time.Time{})
		tunnel(conn, c.reader, c.writer.head, r.Stream)
		return false
	}

	// A client that has asked for the close, and sent no more, needs no lingering.
	finished := c.parser.wantsClose() && !upload.unfinished() && c.reader.Buffered() == 0
	c.writer.last = finished && r.Stream == nil
	err := c.sendResponse(r)
	upload.stop()
	switch {
	case err != nil && endsWithConnection(protocol, r):
		conn.ExpectPauses(false)
		conn.Reset()
	case err == nil && closing && (!finished || c.hasSentMore()):
		conn.Linger()
	}
	return err == nil && !closing
}

// hasSentMore saves its system call if the socket was read a moment ago.
func (c *http1Conn) hasSentMore() bool {
	return time.Since(c.request.Began) > 200*time.Microsecond && !c.client.conn.Quiet()
}

func (c *http1Conn) sendResponse(r *exchange.Response) error {
	if c.request.SendsFiles {
		defer r.SendfileCandidate().Count()
	}
	if body, alone := r.Stream.(interface{ Recycle() }); alone {
		defer body.Recycle()
	}
	return c.send(&c.writer, &r.Response)
}

func (c *http1Conn) Address() netip.AddrPort  { return c.client.address }
func (*http1Conn) Context() context.Context   { return context.Background() }
func (c *http1Conn) Sending() context.Context { return c.watch.Start(c.client.conn) }

func (c *http1Conn) Interim(status int, header message.Header) {
	sendInterim(c.client.conn, c.request.Protocol, status, header)
}
