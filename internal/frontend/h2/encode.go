package h2

import (
	"encoding/binary"
	"net/http"
	"net/textproto"
	"strconv"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// The representations of a field (RFC 7541, 6), and what the static table holds.
const (
	indexed      = 0x80
	literalAdded = 0x40
	sizeUpdate   = 0x20
	literalOnce  = 0x00

	statusOKIndex    = 8 // whose name serves for every status
	firstDynamic     = 62
	overheadPerEntry = 32
)

// responseEncoder makes header blocks from HTTP/1 field lines. The blocks must be sent in the order
// in which they are made.
//
// It replaces hpack.Encoder for speed. A line that was sent before costs one map lookup here,
// whereas hpack.Encoder needs it split, in lower case and copied, and then makes three.
type responseEncoder struct {
	// The client's table has the last entries of all that were added, which are numbered from 1.
	entries         []tableEntry // oldest first
	added           int
	byLine, byName  map[string]int
	size, maxSize   int
	announceMaxSize bool

	block []byte
}

type tableEntry struct {
	line, name string
	size       int
}

func newResponseEncoder() responseEncoder {
	return responseEncoder{byLine: map[string]int{}, byName: map[string]int{}, maxSize: headerTableSize}
}

// limitTable follows the client's setting downward. The table need not grow again.
func (e *responseEncoder) limitTable(size uint32) {
	if size < uint32(e.maxSize) {
		e.maxSize, e.announceMaxSize = int(size), true
		e.evict()
	}
}

// noStatus is the status of a trailer.
const noStatus = 0

// encode returns a block that is valid until the next call.
func (e *responseEncoder) encode(status int, fields message.Header) []byte {
	e.block = e.block[:0]
	if cap(e.block) > maxFrameSize {
		e.block = nil
	}
	if e.announceMaxSize {
		e.announceMaxSize = false
		e.addInteger(sizeUpdate, 5, e.maxSize)
	}
	switch status {
	case noStatus:
	case http.StatusOK:
		e.addInteger(indexed, 7, statusOKIndex)
	default:
		e.addInteger(literalOnce, 4, statusOKIndex)
		e.addString(strconv.Itoa(status))
	}
	for line := range strings.Lines(string(fields)) {
		if number, known := e.byLine[line]; known {
			e.addInteger(indexed, 7, e.indexOf(number))
		} else {
			e.addLiteral(line)
		}
	}
	return e.block
}

func (e *responseEncoder) indexOf(number int) int { return firstDynamic + e.added - number }

func (e *responseEncoder) addLiteral(line string) {
	name, value, _ := strings.Cut(line, ":")
	value = textproto.TrimString(value)
	nameIndex, size := 0, len(name)+len(value)+overheadPerEntry
	if number, known := e.byName[name]; known {
		nameIndex = e.indexOf(number)
	}
	fits := len(line)+overheadPerEntry <= e.maxSize*3/4 // and leaves room for others
	if fits {
		e.addInteger(literalAdded, 6, nameIndex)
	} else {
		e.addInteger(literalOnce, 4, nameIndex)
	}
	if nameIndex == 0 {
		e.addString(strings.ToLower(name))
	}
	e.addString(value)

	if fits {
		line = strings.Clone(line)
		entry := tableEntry{line, line[:len(name)], size}
		e.entries, e.added, e.size = append(e.entries, entry), e.added+1, e.size+size
		e.byLine[entry.line], e.byName[entry.name] = e.added, e.added
		e.evict()
	}
}

// evict drops what the client's table drops (RFC 7541, 4.4).
func (e *responseEncoder) evict() {
	for e.size > e.maxSize {
		oldest, number := e.entries[0], e.added-len(e.entries)+1
		delete(e.byLine, oldest.line)
		if e.byName[oldest.name] == number {
			delete(e.byName, oldest.name)
		}
		e.entries, e.size = e.entries[1:], e.size-oldest.size
	}
}

// addInteger follows RFC 7541, 5.1.
func (e *responseEncoder) addInteger(flags byte, prefixBits uint, n int) {
	full := 1<<prefixBits - 1
	e.block = append(e.block, flags|byte(min(n, full)))
	if n >= full {
		e.block = binary.AppendUvarint(e.block, uint64(n-full))
	}
}

func (e *responseEncoder) addString(s string) {
	const huffman = 0x80
	if size := int(hpack.HuffmanEncodeLength(s)); size < len(s) {
		e.addInteger(huffman, 7, size)
		e.block = hpack.AppendHuffmanString(e.block, s)
	} else {
		e.addInteger(0, 7, len(s))
		e.block = append(e.block, s...)
	}
}

// writeHeader queues a header or a trailer.
func (c *conn) writeHeader(stream uint32, status int, fields message.Header, endsStream bool) {
	block := c.encoder.encode(status, fields)
	size := min(len(block), maxFrameSize)
	_ = c.framer.WriteHeaders(http2.HeadersFrameParam{ // the sender never fails
		StreamID: stream, BlockFragment: block[:size], EndStream: endsStream, EndHeaders: size == len(block),
	})
	for block = block[size:]; len(block) > 0; block = block[size:] {
		size = min(len(block), maxFrameSize)
		_ = c.framer.WriteContinuation(stream, size == len(block), block[:size])
	}
}

// appendDataHeader frames data in place, where the Framer would copy it once more.
func (c *conn) appendDataHeader(dst []byte, stream uint32, size int, last bool) []byte {
	c.limits.credit(responseCredit + size/dataPerCredit) // for the updates that will answer it
	var flags http2.Flags
	if last {
		flags = http2.FlagDataEndStream
	}
	return binary.BigEndian.AppendUint32(append(dst, byte(size>>16), byte(size>>8), byte(size), byte(http2.FrameData), byte(flags)), stream)
}
