package frontend

import (
	"bytes"
	"io"
	"testing"
	"testing/iotest"
)

// However a header is cut into packets, it gives the same address and leaves the same bytes.
func FuzzProxyHeader(f *testing.F) {
	f.Add([]byte("PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nGET / HTTP/1.1\r\n"))
	f.Add([]byte("PROXY UNKNOWN\r\n"))
	f.Add([]byte("\r\n\r\n\x00\r\nQUIT\n\x21\x11\x00\x0c\xc0\x00\x02\x01\xc0\x00\x02\x02\x00\x01\x00\x02\x16\x03"))
	f.Fuzz(func(t *testing.T, sent []byte) {
		read := func(from io.Reader) string {
			source, ahead, err := readProxyHeader(from)
			if err != nil {
				return "refused"
			}
			rest, _ := io.ReadAll(from)
			return source.String() + " " + string(ahead) + string(rest)
		}
		if whole, cut := read(bytes.NewReader(sent)), read(iotest.OneByteReader(bytes.NewReader(sent))); whole != cut {
			t.Errorf("whole: %q; byte by byte: %q", whole, cut)
		}
	})
}
