package socket

import (
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"
)

const (
	// maxCorked is how much is encrypted for one system call.
	maxCorked = 128 << 10
	// tlsRecordSize is the most that one TLS record holds.
	tlsRecordSize = 16 << 10
	lingerTime    = 2 * time.Second
)

// Conn is a connection, plain or with TLS. One goroutine may read it while others write.
type Conn struct {
	net.Conn // the socket, or the TLS over it
	socket   socket
	tls      *tls.Conn
	buffers  *Buffers
	sending  sync.Mutex // held over the records of one Send
}

// New takes over a connection. Its writes fail once the other end has taken nothing for stall.
func New(conn net.Conn, stall time.Duration, buffers *Buffers) *Conn {
	c := &Conn{buffers: buffers}
	c.socket.Conn, c.socket.raw, c.socket.stall = conn, newRawSocket(conn), stall
	c.Conn = &c.socket
	return c
}

// Secure puts TLS over the connection, with tls.Client or tls.Server. It does not shake hands.
func (c *Conn) Secure(side func(net.Conn, *tls.Config) *tls.Conn, config *tls.Config) *tls.Conn {
	c.tls = side(&c.socket, config)
	c.Conn = c.tls
	return c.tls
}

// Unread has the next reads begin with p, beneath any TLS. Quiet and a [Parking] do not see it.
func (c *Conn) Unread(p []byte) {
	if len(p) > 0 {
		c.socket.unread = p
	}
}

// AllowStalls leaves the deadlines of later writes to the caller.
func (c *Conn) AllowStalls() {
	c.socket.writing.Lock()
	defer c.socket.writing.Unlock()
	c.socket.stall = 0
}

// TLS returns nil for a plain connection.
func (c *Conn) TLS() *tls.Conn { return c.tls }

// NetConn returns the connection that New was given.
func (c *Conn) NetConn() net.Conn { return c.socket.Conn }

// Reads counts the reads that have brought bytes, and so shows whether the other end is alive.
func (c *Conn) Reads() uint64 { return c.socket.reads.Load() }

func (c *Conn) Write(p []byte) (int, error) {
	if err := c.Send(nil, p); err != nil {
		return 0, err
	}
	return len(p), nil
}

// Send writes head and then body, in one system call if the socket has room. It may use the
// spare capacity of head.
func (c *Conn) Send(head, body []byte) error { return c.send(head, body, false) }

// SendLast is Send for the last bytes before a close, with which they then share a packet.
func (c *Conn) SendLast(head, body []byte) error { return c.send(head, body, true) }

func (c *Conn) send(head, body []byte, last bool) error {
	if c.tls != nil {
		return c.sendEncrypted(head, body)
	}
	c.socket.writing.Lock()
	defer c.socket.writing.Unlock()
	_, err := c.socket.write(head, body, last)
	return err
}

func (c *Conn) sendEncrypted(head, body []byte) error {
	c.sending.Lock()
	defer c.sending.Unlock()
	switch {
	case len(head) == 0:
		head, body = body, nil
	case len(body) <= cap(head)-len(head): // so that they share a record
		head, body = append(head, body...), nil
	}
	if len(body) == 0 && len(head) <= tlsRecordSize {
		_, err := c.tls.Write(head)
		return err
	}
	if len(body) == 0 {
		head, body = nil, head
	}

	records := c.buffers.Get(len(head) + min(len(body), maxCorked))
	defer c.buffers.Put(records)
	for piece := range slices.Chunk(body, maxCorked) {
		records.Bytes = records.Bytes[:0]
		c.socket.cork(records)
		_, headErr := c.tls.Write(head)
		_, err := c.tls.Write(piece)
		if err := cmp.Or(headErr, err, c.socket.uncork()); err != nil {
			return err
		}
		head = nil
	}
	return nil
}

// Ask sends a request, and returns once its answer begins to arrive or the read deadline passes.
// That saves the read which would find nothing. It may also return at once.
func (c *Conn) Ask(request []byte) error {
	if c.tls == nil && c.socket.raw != nil {
		request = request[c.socket.raw.writeAndAwait(request):]
		if len(request) == 0 {
			return nil
		}
	}
	return c.Send(nil, request)
}

// ExpectPauses says whether the other end waits for an answer after each thing that it sends. A
// read then waits first, and saves the system call that would find nothing. But it may miss a
// close until its deadline, and [Conn.Close] blocks until the reader has turned this off.
func (c *Conn) ExpectPauses(on bool) {
	if c.socket.raw != nil {
		c.socket.raw.expectPauses(on)
	}
}

// Quiet reports whether the other end has neither closed nor sent anything that is unread. It
// also reports true if the connection cannot tell.
func (c *Conn) Quiet() bool {
	if c.socket.raw != nil {
		return c.socket.raw.quiet()
	}
	return !probe(c.socket.Conn, isReadable)
}

// IsClean is Quiet for a connection that nobody is reading. It also finds what TLS has read ahead,
// and the connection is of no use once it has reported false.
func (c *Conn) IsClean() bool {
	if c.tls != nil {
		c.socket.dry = true
		_, err := c.tls.Read(make([]byte, 1))
		c.socket.dry = false
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return false
		}
	}
	return c.Quiet()
}

// SendsFiles reports whether SendFile avoids copying.
func (c *Conn) SendsFiles() bool { return c.tls == nil && c.socket.raw != nil }

// SendFile sends part of a file, and returns io.ErrUnexpectedEOF if that ends too soon. inMemory
// says that it is a memfd. What was written before leaves in a packet of its own, because holding it
// back takes a third more CPU on loopback.
func (c *Conn) SendFile(file *os.File, offset, length int64, inMemory bool) (sent int64, err error) {
	if c.SendsFiles() {
		return c.socket.sendFile(file, offset, length, inMemory)
	}
	piece := c.buffers.Get(PieceSize)
	defer c.buffers.Put(piece)
	sent, err = io.CopyBuffer(c, io.NewSectionReader(file, offset, length), piece.Bytes[:PieceSize])
	if err == nil && sent < length {
		err = io.ErrUnexpectedEOF
	}
	return sent, err
}

// Linger ends the sending side, and reads on (RFC 9112, 9.6). Closing a socket with unread bytes
// resets it, and the other end would lose what it has not yet read. It returns when that end
// closes, or has for a moment neither sent nor taken anything, or at the stall timeout.
func (c *Conn) Linger() {
	c.ExpectPauses(false)
	if c.tls != nil && c.tls.CloseWrite() != nil {
		return
	}
	if half, ok := c.socket.Conn.(interface{ CloseWrite() error }); !ok || half.CloseWrite() != nil {
		return
	}
	for end := time.Now().Add(c.socket.stall); ; {
		unsent := c.socket.raw.unsent()
		_ = c.SetReadDeadline(time.Now().Add(lingerTime)) // a failure shows in the read
		n, err := io.Copy(io.Discard, c.socket.Conn)
		active := n > 0 || c.socket.raw.unsent() < unsent-1 // the FIN counts as one
		if !errors.Is(err, os.ErrDeadlineExceeded) || !active || time.Now().After(end) {
			return
		}
	}
}

// Abort closes the socket beneath any TLS, which never blocks on the other end.
func (c *Conn) Abort() { _ = c.socket.Close() } // it may be closed already

// Reset aborts the connection so that the other end gets an error, and no end of file from TCP or
// TLS. Nothing else tells a client of HTTP/1.0 that a body is cut short.
func (c *Conn) Reset() {
	conn := bare(c)
	if tcp, ok := conn.(*net.TCPConn); ok {
		_ = tcp.SetLinger(0) // it fails only if the other end has gone
	}
	_ = conn.Close()
}

// probe reports what a test says of a connection's descriptor: true if that is closed, and false
// if there is none.
func probe(conn net.Conn, test func(fd uintptr) bool) (result bool) {
	socket, ok := bare(conn).(syscall.Conn)
	if !ok {
		return false
	}
	raw, err := socket.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { result = test(fd) })
	}
	return result || err != nil
}
