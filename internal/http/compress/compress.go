// Package compress encodes bodies as they stream, and says which are worth it.
package compress

import (
	"bytes"
	"errors"
	"io"
	"math/bits"
	"net/http"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// Coding is a content coding. The zero value is none.
type Coding string

// The codings, in order of preference.
const (
	Brotli Coding = "br"
	Zstd   Coding = "zstd"
	Gzip   Coding = "gzip"
)

// minSize is the length below which a coding's own overhead eats the gain.
const minSize = 256

// Choose returns the best coding that a request accepts.
func Choose(request message.Header) Coding {
	for _, coding := range []Coding{Brotli, Zstd, Gzip} {
		if httpcache.Accepts(request, string(coding)) {
			return coding
		}
	}
	return ""
}

// Worthwhile reports whether a response may be compressed, and would shrink.
func Worthwhile(r *message.Response) bool {
	if r.Status != http.StatusOK || (r.Length != message.UnknownLength && r.Length < minSize) ||
		r.Header.Has("Content-Encoding") || r.Header.HasElement("Cache-Control", "no-transform") {
		return false
	}
	mediaType, _ := message.CutUnquoted(strings.ToLower(r.Header.Get("Content-Type")), ';')
	return strings.HasPrefix(mediaType, "text/") || strings.HasSuffix(mediaType, "+json") || strings.HasSuffix(mediaType, "+xml") ||
		message.OneOf(mediaType, "application/json", "application/javascript", "application/x-javascript", "application/xml",
			"application/wasm", "application/x-ndjson", "application/yaml", "application/vnd.apple.mpegurl",
			"font/ttf", "font/otf", "image/x-icon", "image/vnd.microsoft.icon", "image/bmp")
}

// Header returns a response's header as it is once the body is encoded. The entity
// tag turns weak: the bytes differ, but a client's condition still holds for both.
func (c Coding) Header(h message.Header) message.Header {
	return weakened(h + message.Line("Content-Encoding", string(c)))
}

// weakened returns a header for another encoding of the same content: with a weak ETag, and without
// digests or Accept-Ranges.
func weakened(h message.Header) message.Header {
	h = h.Without("Accept-Ranges", "Content-MD5", "Content-Digest", "Repr-Digest")
	if etag := h.Get("ETag"); etag != "" && !strings.HasPrefix(etag, "W/") {
		h = h.Set("ETag", "W/"+etag)
	}
	return h
}

type encoder interface {
	io.WriteCloser
	Flush() error
}

// pieceSize is how much of a body is encoded at a time.
const pieceSize = 32 << 10

// Encode returns the body of plain, encoded, and passes on whatever has come at once. Closing it closes plain.
func (c Coding) Encode(plain message.Response) message.Body { return c.encode(plain, true) }

// EncodeRepeatably is like Encode, but its output depends only on the bytes of plain, and not on
// when they arrive. So another node can produce the same bytes to resume the body.
func (c Coding) EncodeRepeatably(plain message.Response) message.Body { return c.encode(plain, false) }

func (c Coding) encode(plain message.Response, eager bool) message.Body {
	r := &reader{from: plain.Reader(), piece: make([]byte, pieceSize), eager: eager}
	// Levels are those past which the time grows much faster than the gain.
	switch c {
	case Brotli:
		r.encoder = brotli.NewWriterOptions(&r.encoded, brotli.WriterOptions{Quality: 5, LGWin: 19})
	case Zstd: // the options are valid
		r.encoder, _ = zstd.NewWriter(&r.encoded, zstd.WithEncoderConcurrency(1), zstd.WithWindowSize(512<<10), zstd.WithLowerEncoderMem(true))
	default:
		r.encoder, _ = gzip.NewWriterLevel(&r.encoded, 6)
	}
	return message.Excerpt(r, plain.Close)
}

type reader struct {
	from    io.Reader
	piece   []byte
	eager   bool
	pieces  uint
	encoder encoder
	encoded bytes.Buffer
	err     error
}

func (r *reader) Read(p []byte) (int, error) {
	for r.encoded.Len() == 0 && r.err == nil {
		// The encoder writes to memory, and cannot fail.
		var n int
		n, r.err = r.from.Read(r.piece)
		for !r.eager && n < len(r.piece) && r.err == nil {
			var more int
			more, r.err = r.from.Read(r.piece[n:])
			n += more
		}
		if !r.eager && n == len(r.piece) && errors.Is(r.err, io.EOF) {
			r.err = nil // as from a reader that tells of the end only at the next call
		}
		_, _ = r.encoder.Write(r.piece[:n])
		r.pieces++
		switch {
		case errors.Is(r.err, io.EOF):
			_ = r.encoder.Close()
		case !r.eager && r.err == nil && bits.OnesCount(r.pieces) == 1: // after pieces 1, 2, 4 and so on, since each flush costs bytes
			_ = r.encoder.Flush()
		case r.eager && n < len(r.piece): // no more has come yet, so the client gets what there is
			_ = r.encoder.Flush()
		}
	}
	if r.encoded.Len() > 0 {
		return r.encoded.Read(p)
	}
	return 0, r.err
}
