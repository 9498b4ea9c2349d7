package http1_test

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// These stand in for a length.
const (
	untilClose = message.UnknownLength
	chunks     = -2
)

type bodyRead struct {
	data    string
	trailer message.Header
	rest    string // what is left on the connection
}

func readBody(r *bufio.Reader, length int64) (bodyRead, error) {
	body := http1.NewBody(r, max(length, untilClose), length == chunks)
	data, err := io.ReadAll(&body)
	if err != nil {
		return bodyRead{}, err
	}
	return bodyRead{string(data), body.Trailer(), remainder(r)}, nil
}

type bodyCase struct {
	name, text string
	length     int64
	want       bodyRead
	broken     bool
}

func bodyCases() []bodyCase {
	return []bodyCase{
		{"by length", "onetwo", 3, bodyRead{"one", "", "two"}, false},
		{"empty", "two", 0, bodyRead{"", "", "two"}, false},
		{"until the close", "one", untilClose, bodyRead{"one", "", ""}, false},
		{"chunks", crlf("1\no\n02;a=b\nne\n0\n\ntwo"), chunks, bodyRead{"one", "", "two"}, false},
		{"trailer", crlf("0\nA: 1\nContent-Length: 9\n\ntwo"), chunks, bodyRead{"", "A: 1\r\n", "two"}, false},

		{"short", "on", 3, bodyRead{}, true},
		{"no last chunk", crlf("3\none\n"), chunks, bodyRead{}, true},
		{"no end of the trailer", crlf("3\none\n0\n"), chunks, bodyRead{}, true},
		{"long chunk", crlf("2\none\n0\n\n"), chunks, bodyRead{}, true},
		{"bare line feed after a size", "3\none\r\n0\r\n\r\n", chunks, bodyRead{}, true},
		{"bare line feed after the last chunk", "0\r\n\nGET / HTTP/1.1\r\n\r\n", chunks, bodyRead{}, true},
		{"signed size", crlf("+3\none\n0\n\n"), chunks, bodyRead{}, true},
		{"huge size", crlf("10000000000000003\none\n0\n\n"), chunks, bodyRead{}, true},
		{"request for a trailer", crlf("0\nGET http://a/ HTTP/1.1\n\n"), chunks, bodyRead{}, true},
		{"long trailer", crlf("0\nA: " + strings.Repeat("a", 16<<10) + "\n\n"), chunks, bodyRead{}, true},
	}
}

func TestBodies(t *testing.T) {
	for _, c := range bodyCases() {
		for _, r := range []*bufio.Reader{atOnce(c.text), byteByByte(c.text)} {
			if got, err := readBody(r, c.length); got != c.want || (err != nil) != c.broken {
				t.Errorf("%s: got %q, %v; want %q, broken: %v", c.name, got, err, c.want, c.broken)
			}
		}
	}
}

func TestBodyOfKnownLengthEndsWithItsLastBytes(t *testing.T) {
	body := http1.NewBody(atOnce("onetwo"), 3, false)
	if n, err := body.Read(make([]byte, 8)); n != 3 || !errors.Is(err, io.EOF) {
		t.Errorf("read %d, %v", n, err)
	}
}

func TestFramedChunksAreReadBack(t *testing.T) {
	for _, size := range []int{1, 15, 16, 1 << 16} {
		data := strings.Repeat("a", size)
		chunk := http1.FrameChunk(append(make([]byte, http1.ChunkRoom), data...), size)
		got, err := readBody(atOnce(string(http1.AppendLastChunk(chunk, "A: 1\r\n"))), chunks)
		if got != (bodyRead{data, "A: 1\r\n", ""}) {
			t.Errorf("%d bytes came back as %d, with %q, %v", size, len(got.data), got.trailer, err)
		}
	}
}

func FuzzBody(f *testing.F) {
	for _, c := range bodyCases() {
		if len(c.text) < 100 {
			f.Add(c.text, c.length, uint(5))
		}
	}
	f.Fuzz(func(t *testing.T, text string, length int64, cut uint) {
		length = max(length, chunks)
		got, err := readBody(atOnce(text), length)
		if again, slowErr := readBody(byteByByte(text), length); got != again || (err == nil) != (slowErr == nil) {
			t.Fatalf("at once %q, %v, but byte by byte %q, %v", got, err, again, slowErr)
		}
		if length == chunks {
			compareChunks(t, text, got, err)
		} else if (err == nil) != (length <= int64(len(text))) || (err == nil && got.data+got.rest != text) {
			t.Fatalf("got %q, %v", got, err)
		}
		if err != nil {
			return
		}
		if !got.trailer.Valid() || (length >= 0 && int64(len(got.data)) != length) {
			t.Fatalf("got %q", got)
		}
		if used := uint(len(text) - len(got.rest)); used > 0 && length != untilClose {
			if _, err := readBody(atOnce(text[:cut%used]), length); err == nil {
				t.Fatalf("%q passes for a whole body", text[:cut%used])
			}
		}
	})
}

// compareChunks checks a body against net/http, which differs only in the trailers that it allows.
func compareChunks(t *testing.T, text string, got bodyRead, gotErr error) {
	r := atOnce(crlf("HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n") + text)
	std, _ := http.ReadResponse(r, nil)
	data, err := io.ReadAll(std.Body)
	switch {
	case err != nil:
	case gotErr != nil && !strings.Contains(gotErr.Error(), "trailer") && len(std.Trailer) == 0:
		t.Fatalf("%v, but net/http reads %q", gotErr, data)
	case gotErr == nil && (got.data != string(data) || got.rest != remainder(r)):
		t.Fatalf("got %q, but net/http %q, or another rest", got, data)
	}
}
