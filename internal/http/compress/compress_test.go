package compress

import (
	"io"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestRepeatableEncodingDoesNotDependOnHowTheBodyComes(t *testing.T) {
	for _, size := range []int{300, pieceSize, 5*pieceSize + 7} {
		text := strings.Repeat("some words, ", size)[:size]
		for _, coding := range []Coding{Brotli, Zstd, Gzip} {
			encode := func(from io.Reader) string {
				encoded, err := io.ReadAll(coding.EncodeRepeatably(message.Response{Stream: message.Excerpt(from, func() {})}))
				if err != nil {
					t.Fatal(err)
				}
				return string(encoded)
			}
			if encode(strings.NewReader(text)) != encode(iotest.DataErrReader(iotest.HalfReader(strings.NewReader(text)))) {
				t.Errorf("%s of %d bytes differs", coding, size)
			}
		}
	}
}
