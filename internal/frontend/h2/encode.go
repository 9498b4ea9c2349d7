package h2

import (
	"bytes"
	"encoding/binary"
	"strings"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// maxSharedText is the size of header whose fields may refer to one copy of it. The encoder's
// table keeps that copy for as long as any of them.
const maxSharedText = 1 << 10

// responseEncoder writes header blocks. They must be sent in the order in which they are encoded.
type responseEncoder struct {
	framer *http2.Framer
	hpack  *hpack.Encoder
	block  bytes.Buffer
}

func (e *responseEncoder) init(framer *http2.Framer) {
	e.framer, e.hpack = framer, hpack.NewEncoder(&e.block)
}

// headerText returns lines of HTTP/1 with their names in lower case, after the three digits of a
// status. It changes fields.
func headerText(status int, fields []byte) string {
	for rest := fields; len(rest) > 0; {
		for i := 0; i < len(rest) && rest[i] != ':'; i++ {
			if 'A' <= rest[i] && rest[i] <= 'Z' {
				rest[i] += 'a' - 'A'
			}
		}
		_, rest, _ = bytes.Cut(rest, []byte("\n"))
	}
	digits := [...]byte{byte('0' + status/100), byte('0' + status/10%10), byte('0' + status%10)}
	return string(digits[:]) + string(fields)
}

// noStatus is the status of a trailer.
const noStatus = 0

// write sends what headerText has returned.
func (e *responseEncoder) write(stream uint32, text string, endsStream bool) {
	e.block.Reset()
	add := func(name, value string) {
		if len(text) > maxSharedText {
			name, value = strings.Clone(name), strings.Clone(value)
		}
		_ = e.hpack.WriteField(hpack.HeaderField{Name: name, Value: value}) // a buffer never fails
	}
	if text[0] != '0' {
		add(":status", text[:3])
	}
	for name, value := range message.Header(text[3:]).All() {
		add(name, value)
	}

	fragment := e.block.Next(maxFrameSize)
	_ = e.framer.WriteHeaders(http2.HeadersFrameParam{ // the sender never fails
		StreamID: stream, BlockFragment: fragment, EndStream: endsStream, EndHeaders: e.block.Len() == 0,
	})
	for e.block.Len() > 0 {
		fragment = e.block.Next(maxFrameSize)
		_ = e.framer.WriteContinuation(stream, e.block.Len() == 0, fragment)
	}
}

// appendDataHeader frames data in place, where the Framer would copy it once more.
func appendDataHeader(dst []byte, stream uint32, size int, last bool) []byte {
	var flags http2.Flags
	if last {
		flags = http2.FlagDataEndStream
	}
	return binary.BigEndian.AppendUint32(append(dst, byte(size>>16), byte(size>>8), byte(size), byte(http2.FrameData), byte(flags)), stream)
}
