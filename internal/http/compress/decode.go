package compress

import (
	"io"
	"strings"

	"github.com/andybalholm/brotli"
	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zlib"
	"github.com/klauspost/compress/zstd"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Decode returns a response with its content coding undone, or as it is if it has none that is known.
// Closing it closes encoded.
func Decode(encoded message.Response) message.Response {
	d := &decoder{from: encoded.Reader(), release: func() {}}
	switch strings.ToLower(encoded.Header.Joined("Content-Encoding")) {
	case string(Gzip), "x-gzip":
		d.open = func() (io.Reader, error) { return gzip.NewReader(d.from) }
	case "deflate":
		d.open = func() (io.Reader, error) { return zlib.NewReader(d.from) }
	case string(Brotli):
		d.open = func() (io.Reader, error) { return brotli.NewReader(d.from), nil }
	case string(Zstd):
		d.open = func() (io.Reader, error) {
			const maxWindow = 8 << 20 // RFC 9659
			r, err := zstd.NewReader(d.from, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxWindow(maxWindow))
			if err == nil {
				d.release = r.Close
			}
			return r, err
		}
	default:
		return encoded
	}

	plain := message.Response{Status: encoded.Status, Header: weakened(encoded.Header.Without("Content-Encoding")), Length: message.UnknownLength}
	if encoded.Stream != nil || len(encoded.Bytes) > 0 {
		plain.Stream = message.Excerpt(d, func() {
			encoded.Close()
			d.release()
		})
	}
	return plain
}

// decoder reads nothing until it is first read itself.
type decoder struct {
	from    io.Reader
	open    func() (io.Reader, error)
	release func()
	plain   io.Reader
	err     error
}

func (d *decoder) Read(p []byte) (int, error) {
	if d.plain == nil && d.err == nil {
		d.plain, d.err = d.open()
	}
	if d.err != nil {
		return 0, d.err
	}
	return d.plain.Read(p)
}
