package http1

import (
	"bufio"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http/httputil"
	"strconv"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/internal/http/message"
)

const maxTrailerSize = 16 << 10

// Body reads a body off a connection, and no further. It returns io.EOF only if the body is whole,
// and with its last bytes if their number is known.
type Body struct {
	from    *bufio.Reader
	left    int64     // or message.UnknownLength
	chunks  io.Reader // nil unless it is chunked
	trailer message.Header
	err     error
}

// NewBody returns a body of the given length. If that is unknown and the body is not chunked, it
// ends with the connection.
func NewBody(from *bufio.Reader, length int64, chunked bool) Body {
	b := Body{from: from, left: length}
	if chunked {
		b.chunks = httputil.NewChunkedReader(from)
	}
	return b
}

func (b *Body) Read(p []byte) (n int, _ error) {
	switch {
	case b.err != nil:
	case b.chunks != nil:
		n, b.err = b.chunks.Read(p)
		if errors.Is(b.err, io.EOF) {
			b.err = cmp.Or(b.readTrailer(), io.EOF)
		}
	case b.left == message.UnknownLength:
		n, b.err = b.from.Read(p)
	default:
		n, b.err = b.from.Read(p[:min(int64(len(p)), b.left)])
		b.left -= int64(n)
		if b.left == 0 {
			b.err = io.EOF
		} else if errors.Is(b.err, io.EOF) {
			b.err = io.ErrUnexpectedEOF
		}
	}
	return n, b.err
}

func (b *Body) readTrailer() error {
	lines, err := appendFieldLines(nil, b.from, maxTrailerSize)
	if err != nil {
		return err
	}
	if bytes.Count(lines, []byte("\n")) != bytes.Count(lines, []byte("\r\n")) { // another server may end the message elsewhere
		return fmt.Errorf("%w: a line of its trailer does not end in CRLF", ErrMalformed)
	}
	var trailer strings.Builder
	for name, value := range fields(string(lines)) {
		if !httpguts.ValidHeaderFieldName(name) {
			return fmt.Errorf("%w: a line of its trailer is no field", ErrMalformed)
		}
		message.WriteLine(&trailer, name, value)
	}
	b.trailer = message.Header(trailer.String()).EndToEnd()
	return nil
}

// Trailer implements [message.Body].
func (b *Body) Trailer() message.Header { return b.trailer }

// Close does nothing: the connection is its owner's.
func (*Body) Close() error { return nil }

// ChunkRoom is the room that [FrameChunk] needs before the data. It needs two bytes after it.
const ChunkRoom = len("ffffffff\r\n")

// FrameChunk returns the chunk whose size bytes of data are at buffer[ChunkRoom:].
func FrameChunk(buffer []byte, size int) []byte {
	line := append(strconv.AppendInt(make([]byte, 0, ChunkRoom), int64(size), 16), "\r\n"...)
	start := ChunkRoom - len(line)
	copy(buffer[start:], line)
	return append(buffer[start:ChunkRoom+size], "\r\n"...)
}

// AppendLastChunk appends the end of a chunked body.
func AppendLastChunk(dst []byte, trailer message.Header) []byte {
	return append(append(append(dst, "0\r\n"...), trailer...), "\r\n"...)
}
