// Package h2 is the server's side of an HTTP/2 connection (RFC 9113), over x/net's Framer and hpack.
//
// A connection has two goroutines. The reader handles every frame, and answers a hit itself. The
// writer, a [mux.Sender], sends what has gathered when the reader runs out of input. Only a request
// that must wait gets a goroutine of its own. One lock covers the connection and its streams.
package h2

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"math"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/http2"

	"github.com/cairnproxy/cairn/internal/base/mux"
	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Handler answers the requests of a connection.
type Handler interface {
	// TryServe calls [Stream.Respond] if it can answer without waiting. It keeps nothing of the stream.
	TryServe(*Stream) bool
	// Serve answers a request that TryServe has not, on a goroutine of its own.
	Serve(*Stream)
}

// Options configure a connection.
type Options struct {
	Scheme  string
	Address netip.AddrPort

	// The handler must refuse a request over either limit, whose header may be incomplete.
	MaxHeaderSize, MaxTargetSize int

	HeaderTimeout, IdleTimeout, StallTimeout time.Duration

	// The client is told to go away when Shutdown ends, or at a request while Draining.
	Shutdown context.Context
	Draining func() bool

	Workers *tasks.Workers
	Buffers *socket.Buffers
}

// conn is one connection.
type conn struct {
	opts     Options
	handler  Handler
	socket   *socket.Conn
	handlers sync.WaitGroup

	// These are the reader's alone.
	input   io.Reader
	framer  *http2.Framer // whose writes go to the sender, and need the lock
	decoder requestDecoder
	spare   *Stream // kept for reuse, from a request that the reader answered itself

	mu           sync.Mutex
	sender       *mux.Sender
	backlogTaken sync.Cond
	encoder      responseEncoder
	streams      map[uint32]*Stream // those that are not closed
	lastID       uint32             // the highest that the client has used
	sendWindow   int64              // what a new stream starts with
	uploads      uploadWindow
	limits       limits
	phase        phase
	timer        *time.Timer
}

// phase is how near a connection is to its end.
type phase uint8

const (
	serving phase = iota
	warned        // the client has been told to go away, but its requests on the way are still taken
	leaving       // it has been told which request is the last
	closed
)

// Serve returns when the connection has ended, and so have its handlers. early is what has been
// read from it already. The error says how the client has broken the protocol, if it has.
func Serve(socket *socket.Conn, early []byte, handler Handler, opts Options) error {
	c := newConn(socket, early, handler, opts)
	written := make(chan struct{})
	go func() {
		defer close(written)
		if c.sender.Run(c.onBacklogTaken) != nil {
			c.locked(c.close)
			socket.Abort()
		}
	}()
	defer context.AfterFunc(opts.Shutdown, func() { c.locked(c.warn) })()

	err := c.read()
	code, violated := errors.AsType[http2.ConnectionError](err)
	patient := err == nil
	c.locked(func() {
		patient = patient && c.limits.budget >= 0
		if violated && c.phase != closed {
			c.goAway(c.lastID, http2.ErrCode(code))
		}
		c.close()
	})
	if !patient {
		defer time.AfterFunc(goAwayTimeout, socket.Abort).Stop()
	}
	<-written
	socket.Linger()
	socket.Abort()
	c.handlers.Wait()
	if violated {
		return err
	}
	return nil
}

func newConn(socket *socket.Conn, early []byte, handler Handler, opts Options) *conn {
	c := &conn{opts: opts, handler: handler, socket: socket, streams: map[uint32]*Stream{}, sendWindow: initialWindow}
	socket.LimitUnsent()
	c.input = bufio.NewReaderSize(io.MultiReader(bytes.NewReader(early), flushingReader{c}), readBufferSize)
	c.sender = mux.NewSender(&c.mu, socket, initialWindow, mux.Framing{HeaderSize: frameHeaderSize, MaxData: maxFrameSize, AppendHeader: c.appendDataHeader}, opts.Buffers)
	c.backlogTaken.L = &c.mu
	c.framer = http2.NewFramer(c.sender, c.input)
	c.framer.SetMaxReadFrameSize(maxFrameSize)
	c.framer.SetReuseFrames()
	c.decoder.init(opts.MaxHeaderSize, c.maxBlockSize())
	c.encoder, c.uploads, c.limits = newResponseEncoder(), newUploadWindow(), newLimits()

	c.mu.Lock()
	defer c.mu.Unlock()
	c.timer = time.AfterFunc(c.tickInterval(), func() { c.locked(c.tick) })
	_ = c.framer.WriteSettings( // the sender never fails
		http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: maxStreams},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: uint32(c.maxBlockSize())},
	)
	_ = c.framer.WriteWindowUpdate(0, uploadWindowSize-initialWindow)
	return c
}

func (c *conn) locked(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

// flushingReader flushes the queued responses before each read of the socket, which may block.
type flushingReader struct{ *conn }

func (r flushingReader) Read(p []byte) (int, error) {
	r.mu.Lock()
	if r.sender.HasWork() {
		r.sender.Flush()
	}
	r.mu.Unlock()
	return r.socket.Read(p)
}

// read handles frames until the connection ends. It returns nil if that was this side's choice.
func (c *conn) read() error {
	err := c.readPreface()
	for err == nil {
		err = c.readFrame()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.phase == closed {
		return nil
	}
	return err
}

func (c *conn) readPreface() error {
	if secure := c.socket.TLS(); secure != nil {
		if suite := tls.CipherSuiteName(secure.ConnectionState().CipherSuite); strings.Contains(suite, "_CBC_") || strings.HasPrefix(suite, "TLS_RSA_") {
			return http2.ConnectionError(http2.ErrCodeInadequateSecurity) // RFC 9113, 9.2.2
		}
	}
	preface := make([]byte, len(http2.ClientPreface))
	if _, err := io.ReadFull(c.input, preface); err != nil {
		return err
	}
	if string(preface) != http2.ClientPreface {
		return errProtocol
	}
	return nil
}

// warn begins a graceful shutdown (RFC 9113, 6.8) with a GOAWAY and a PING. The client's reply to
// the PING shows that it has seen the GOAWAY, and so that no more requests are on their way.
func (c *conn) warn() {
	if c.phase == serving {
		c.phase = warned
		c.goAway(math.MaxInt32, http2.ErrCodeNo)
		_ = c.framer.WritePing(false, [8]byte{}) // the sender never fails
		c.timer.Reset(min(goAwayTimeout, c.tickInterval()))
	}
}

// leave takes no more requests, and closes the connection once the others are answered.
func (c *conn) leave(code http2.ErrCode) {
	if c.phase < leaving {
		c.phase, c.limits.lastTaken = leaving, c.lastID
		c.goAway(c.lastID, code)
	}
	if len(c.streams) == 0 {
		c.close()
	}
}

func (c *conn) goAway(lastID uint32, code http2.ErrCode) {
	_ = c.framer.WriteGoAway(min(lastID, c.limits.lastTaken), code, nil) // the sender never fails
	c.sender.Flush()
}

// close ends every stream, the reader, and the writer once it has sent the frames so far.
func (c *conn) close() {
	if c.phase == closed {
		return
	}
	c.phase = closed
	for _, s := range c.streams {
		s.close()
	}
	c.timer.Stop()
	c.sender.Close()
	c.backlogTaken.Signal()
	_ = c.socket.SetReadDeadline(time.Now()) // if it fails, so has the read
}
