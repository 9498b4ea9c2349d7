// Package peer carries calls between the nodes of a fleet, over mutual TLS.
//
// A call and its reply are each a head frame and, if the head says so, data frames and an end frame:
//
//	version (1 byte) | kind (1 byte) | length (4 bytes, big-endian) | payload
//
// In cairn/1, a connection carries one call at a time. In cairn/2, each call has a stream of a
// [session], which is one connection for all calls to a peer. ALPN chooses between them.
//
// The callee sends heartbeats ("beats") for as long as it works on a call, even within a body. So
// silence always means that the peer is in trouble, however slow the origin is. HTTP has no such
// signal, which is why it is not used here.
package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"sync"

	"github.com/cairnproxy/cairn/internal/base/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

const (
	version = 1 // of these frames, in either protocol

	// maxHead leaves room for the largest summary. Every other frame is small.
	maxHead = 9 << 20
	maxData = 256 << 10

	frameHeaderSize = 6
	// pieceSize is the most of a body that is copied to join its frame's header.
	pieceSize = 32<<10 - frameHeaderSize
)

type kind byte

const (
	kindHead     kind = iota + 1 // the operation, then the payload; no body follows
	kindHeadBody                 // the same, and a body follows
	kindData
	kindEnd     // the body is whole; the payload is its trailer
	kindAbort   // the call or the body failed; the payload says why
	kindBeat    // still working
	kindInterim // a 1xx response: two bytes of status, then the header
)

var (
	errProtocol = errors.New("peer protocol violation")
	// The sender checks for these two errors. If it left that to the reader, the reader would open its
	// breaker for the sender.
	errHeadTooLarge = errors.New("the message is too large for a peer")
	errBadTrailer   = errors.New("the trailer is malformed or too large")
)

// RemoteError is a failure that a healthy peer reported.
type RemoteError string

func (e RemoteError) Error() string { return fmt.Sprintf("the peer reports: %q", string(e)) }

// Message is a call or a reply. Its body, if any, is Stream or else Bytes.
type Message struct {
	Payload []byte
	Bytes   []byte
	Stream  message.Body
	// Tunnel, in a reply, is a connection to join the caller to. See [Client.Tunnel].
	Tunnel net.Conn
}

// fits reports whether a head frame can hold the operation and m's payload.
func (m Message) fits() bool { return 1+len(m.Payload) <= maxHead }

// carrier is what a call and its reply travel on: a connection of cairn/1, or a stream of cairn/2.
type carrier interface {
	io.ReadWriter
	// Abort ends it, and whatever waits for it. It never blocks.
	Abort()
	// finish lets go of it after a whole exchange.
	finish()
}

// conn frames a carrier. One goroutine reads it; several may write.
type conn struct {
	carrier
	buffers *socket.Buffers
	header  [frameHeaderSize]byte // that was read last
	writing sync.Mutex
}

func framed(c carrier, buffers *socket.Buffers) *conn { return &conn{carrier: c, buffers: buffers} }

func appendHeader(dst []byte, k kind, size int) []byte {
	return binary.BigEndian.AppendUint32(append(dst, version, byte(k)), uint32(size))
}

func appendHead(dst []byte, k kind, op Op, payload []byte) []byte {
	return append(append(appendHeader(dst, k, 1+len(payload)), byte(op)), payload...)
}

// write sends whole frames, which may be cut into parts anywhere.
func (c *conn) write(parts ...[]byte) error {
	c.writing.Lock()
	defer c.writing.Unlock()
	for _, part := range parts {
		if _, err := c.Write(part); err != nil {
			return err
		}
	}
	return nil
}

func (c *conn) send(k kind, payload []byte) error {
	return c.write(append(appendHeader(nil, k, len(payload)), payload...))
}

// sendMessage writes m whole. If its stream fails, the reader is told so.
func (c *conn) sendMessage(op Op, m Message) error {
	if !m.fits() {
		return c.sendAbort(errHeadTooLarge)
	}
	if m.Stream == nil {
		return c.sendWhole(op, m)
	}
	buffer := c.buffers.Get(frameHeaderSize + pieceSize)
	defer c.buffers.Put(buffer)
	if err := c.write(appendHead(buffer.Bytes, kindHeadBody, op, m.Payload)); err != nil {
		return err
	}
	for {
		n, readErr := m.Stream.Read(buffer.Bytes[frameHeaderSize : frameHeaderSize+pieceSize])
		if n > 0 {
			if err := c.write(appendHeader(buffer.Bytes, kindData, n)[:frameHeaderSize+n]); err != nil {
				return err
			}
		}
		if readErr == io.EOF { //nolint:errorlint // an error that only wraps it is a failure
			return c.sendEnd(m.Stream.Trailer())
		}
		if readErr != nil {
			return c.sendAbort(readErr)
		}
	}
}

// sendWhole sends a small message in one write.
func (c *conn) sendWhole(op Op, m Message) error {
	buffer := c.buffers.Get(len(m.Payload) + min(len(m.Bytes), pieceSize) + 4*frameHeaderSize)
	defer c.buffers.Put(buffer)
	if len(m.Bytes) == 0 {
		return c.write(appendHead(buffer.Bytes, kindHead, op, m.Payload))
	}
	frames := appendHead(buffer.Bytes, kindHeadBody, op, m.Payload)
	for piece := range slices.Chunk(m.Bytes, maxData) {
		frames = appendHeader(frames, kindData, len(piece))
		if len(piece) <= pieceSize {
			frames = append(frames, piece...)
			continue
		}
		if err := c.write(frames, piece); err != nil {
			return err
		}
		frames = frames[:0]
	}
	return c.write(appendHeader(frames, kindEnd, 0))
}

func (c *conn) sendInterim(status int, header message.Header) {
	if len(header) < maxData-2 {
		_ = c.send(kindInterim, append(binary.BigEndian.AppendUint16(nil, uint16(status)), header...)) // the reply will fail too
	}
}

func (c *conn) sendEnd(trailer message.Header) error {
	if len(trailer) > maxData || !trailer.Valid() {
		return c.sendAbort(errBadTrailer)
	}
	return c.send(kindEnd, []byte(trailer))
}

func (c *conn) sendAbort(cause error) error {
	text := cause.Error()
	return c.send(kindAbort, []byte(text[:min(len(text), 512)]))
}

// next reads the header of the next frame that is not a beat.
func (c *conn) next() (k kind, size int, err error) {
	for {
		header := c.header[:]
		if _, err := io.ReadFull(c.carrier, header); err != nil {
			return 0, 0, err
		}
		if header[0] != version {
			return 0, 0, fmt.Errorf("%w: version %d, and this node speaks %d", errProtocol, header[0], version)
		}
		k, length := kind(header[1]), binary.BigEndian.Uint32(header[2:])
		limit := uint32(maxData)
		switch k {
		case kindHead, kindHeadBody:
			limit = maxHead
		case kindBeat:
			limit = 0
		default:
		}
		if length > limit {
			return 0, 0, fmt.Errorf("%w: a frame of %d bytes, over the limit of %d", errProtocol, length, limit)
		}
		if k != kindBeat {
			return k, int(length), nil
		}
	}
}

func (c *conn) payload(size int) ([]byte, error) {
	payload := make([]byte, size)
	_, err := io.ReadFull(c.carrier, payload)
	return payload, unexpected(err)
}

// readHead reads up to the head of a message, and passes interim responses on.
func (c *conn) readHead(interim message.Interim) (op Op, payload []byte, hasBody bool, err error) {
	for {
		k, size, err := c.next()
		if err != nil {
			return 0, nil, false, err
		}
		payload, err = c.payload(size)
		if err != nil {
			return 0, nil, false, err
		}
		switch {
		case (k == kindHead || k == kindHeadBody) && size > 0:
			return Op(payload[0]), payload[1:], k == kindHeadBody, nil
		case k == kindAbort:
			return 0, nil, false, RemoteError(payload)
		case k == kindInterim && size >= 2:
			status, header := int(binary.BigEndian.Uint16(payload)), message.Header(payload[2:])
			if interim != nil && status/100 == 1 && header.Valid() {
				interim(status, header)
			}
		default:
			return 0, nil, false, fmt.Errorf("%w: frame %d in place of a head", errProtocol, k)
		}
	}
}

// body reads the data frames of a message.
type body struct {
	conn    *conn
	left    int // of the current frame
	trailer message.Header
	err     error
	// ended is called once: with io.EOF if the body was whole.
	ended func(error)
}

func (b *body) Read(p []byte) (int, error) {
	for b.err == nil && b.left == 0 {
		b.end(b.advance())
	}
	if b.err != nil {
		return 0, b.err
	}
	n, err := b.conn.Read(p[:min(len(p), b.left)])
	b.left -= n
	b.end(unexpected(err))
	return n, b.err
}

func (b *body) advance() error {
	k, size, err := b.conn.next()
	if err != nil || k == kindData {
		b.left = size
		return unexpected(err)
	}
	payload, err := b.conn.payload(size)
	switch {
	case err != nil:
		return err
	case k == kindEnd && message.Header(payload).Valid():
		b.trailer = message.Header(payload)
		return io.EOF
	case k == kindAbort:
		return RemoteError(payload)
	}
	return fmt.Errorf("%w: frame %d within a body", errProtocol, k)
}

func (b *body) end(err error) {
	if b.err == nil && err != nil {
		b.err = err
		b.ended(err)
	}
}

func (b *body) Trailer() message.Header { return b.trailer }

var errAbandoned = errors.New("the body was closed before its end")

func (b *body) Close() error {
	b.end(errAbandoned)
	return nil
}

// unexpected turns io.EOF into io.ErrUnexpectedEOF, so that a closed connection is not taken for the
// end of a body.
func unexpected(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}
