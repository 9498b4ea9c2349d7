package http1_test

import (
	"bufio"
	"errors"
	"io"
	"net/http"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/cairnproxy/cairn/internal/http/http1"
)

const headLimit = 256

func crlf(text string) string { return strings.ReplaceAll(text, "\n", "\r\n") }

func atOnce(text string) *bufio.Reader { return bufio.NewReader(strings.NewReader(text)) }

func byteByByte(text string) *bufio.Reader {
	return bufio.NewReader(iotest.OneByteReader(strings.NewReader(text)))
}

func remainder(r io.Reader) string {
	rest, _ := io.ReadAll(r)
	return string(rest)
}

func readResponse(r *bufio.Reader) (http1.Response, error) {
	head, err := http1.ReadHead(r, headLimit)
	if err != nil {
		return http1.Response{}, err
	}
	return http1.ParseResponse(head)
}

type responseCase struct {
	name, text string
	want       http1.Response
	err        error
}

func responseCases() []responseCase {
	type r = http1.Response
	ok := func(fields string) string { return crlf("HTTP/1.1 200 OK\n" + fields + "\n") }
	return []responseCase{
		{"spelling and order", ok("b: 1\nContent-Length: 5\nA:2 \n"), r{Status: 200, Header: "b: 1\r\nA: 2\r\n", Length: 5}, nil},
		{"bare line feeds, no reason", "HTTP/1.1 204\nA: 1\n\n", r{Status: 204, Header: "A: 1\r\n", Length: -1}, nil},
		{"empty lines first", "\r\n\n" + ok(""), r{Status: 200, Length: -1}, nil},
		{"folded", ok("A: 1\n\t2\n"), r{Status: 200, Header: "A: 1 2\r\n", Length: -1}, nil},
		{"space before a colon", ok("Content-Length : 5\n"), r{Status: 200, Length: 5}, nil},
		{"name that is no token", ok("A B: 1\n"), r{Status: 200, Length: -1}, nil},
		{"equal lengths", ok("Content-Length: 5, 5\nContent-Length: 5\n"), r{Status: 200, Length: 5}, nil},
		{"chunked", ok("Transfer-Encoding: Chunked\n"), r{Status: 200, Length: -1, Chunked: true}, nil},
		{"chunked with a length", ok("Content-Length: 5\nTransfer-Encoding: chunked\n"), r{Status: 200, Length: -1, Chunked: true, Close: true}, nil},
		{"named by Connection", ok("A: 1\nConnection: a, Close\nKeep-Alive: 1\n"), r{Status: 200, Length: -1, Close: true}, nil},
		{"HTTP/1.0", crlf("HTTP/1.0 200 OK\n\n"), r{Status: 200, Length: -1, Close: true}, nil},
		{"HTTP/1.0 kept alive", crlf("HTTP/1.0 200 OK\nConnection: keep-alive\n\n"), r{Status: 200, Length: -1}, nil},
		{"upgrade", crlf("HTTP/1.1 101 Go\nUpgrade: websocket\n\n"), r{Status: 101, Length: -1, Upgrade: "websocket"}, nil},

		{"nothing", "", r{}, io.EOF},
		{"cut", crlf("HTTP/1.1 200 OK\nA: 1\n"), r{}, io.ErrUnexpectedEOF},
		{"long first line", "HTTP/1.1 200 " + strings.Repeat("a", headLimit) + "\n\n", r{}, http1.ErrLongStartLine},
		{"endless empty lines", strings.Repeat("\n", 2*headLimit), r{}, http1.ErrLongStartLine},
		{"long header", ok(strings.Repeat("A: 1\n", headLimit)), r{}, http1.ErrLongHead},
		{"another protocol", "SSH-2.0\r\n", r{}, http1.ErrMalformed},
		{"another version", crlf("HTTP/2.0 200 OK\n\n"), r{}, http1.ErrMalformed},
		{"long status", crlf("HTTP/1.1 2000 OK\n\n"), r{}, http1.ErrMalformed},
		{"signed status", crlf("HTTP/1.1 +20 OK\n\n"), r{}, http1.ErrMalformed},
		{"no colon", ok("A\n"), r{}, http1.ErrMalformed},
		{"folded first", ok(" A: 1\n"), r{}, http1.ErrMalformed},
		{"carriage return in a value", ok("A: 1\rB: 2\n"), r{}, http1.ErrMalformed},
		{"carriage return in a folded value", ok("A: 1\n 2\rB: 2\n"), r{}, http1.ErrMalformed},
		{"unequal lengths", ok("Content-Length: 5\nContent-Length: 6\n"), r{}, http1.ErrMalformed},
		{"empty length", ok("Content-Length:\n"), r{}, http1.ErrMalformed},
		{"signed length", ok("Content-Length: +5\n"), r{}, http1.ErrMalformed},
		{"huge length", ok("Content-Length: 9223372036854775808\n"), r{}, http1.ErrMalformed},
		{"another coding", ok("Transfer-Encoding: gzip, chunked\n"), r{}, http1.ErrMalformed},
		{"chunked in HTTP/1.0", crlf("HTTP/1.0 200 OK\nTransfer-Encoding: chunked\n\n"), r{}, http1.ErrMalformed},
	}
}

func TestResponseHeads(t *testing.T) {
	for _, c := range responseCases() {
		for _, r := range []*bufio.Reader{atOnce(c.text), byteByByte(c.text)} {
			if got, err := readResponse(r); !errors.Is(err, c.err) || (err == nil && got != c.want) {
				t.Errorf("%s: got %+v, %v; want %+v, %v", c.name, got, err, c.want, c.err)
			}
		}
	}
}

func FuzzResponse(f *testing.F) {
	for _, c := range responseCases() {
		f.Add(c.text+"body", uint(20))
	}
	f.Fuzz(func(t *testing.T, text string, cut uint) {
		fast, slow := atOnce(text), byteByByte(text)
		got, err := readResponse(fast)
		again, slowErr := readResponse(slow)
		if (err == nil) != (slowErr == nil) {
			t.Fatalf("at once %v, but byte by byte %v", err, slowErr)
		}
		if err != nil {
			return
		}
		rest := remainder(fast)
		if got != again || rest != remainder(slow) {
			t.Fatalf("at once %+v, but byte by byte %+v, or another rest", got, again)
		}
		if !got.Header.Valid() || got.Header != got.Header.EndToEnd() || got.Status < 100 || got.Status > 999 || got.Length < -1 {
			t.Fatalf("%+v cannot be sent on", got)
		}
		head := text[:len(text)-len(rest)]
		if _, err := readResponse(atOnce(head[:cut%uint(len(head))])); err == nil {
			t.Fatalf("a part of %q passes for a head", head)
		}

		// Where net/http accepts the head too, both must frame the body alike.
		theirs := atOnce(text)
		std, err := http.ReadResponse(theirs, &http.Request{Method: http.MethodHead})
		if err != nil {
			return
		}
		for name := range std.Header {
			if strings.HasSuffix(name, " ") { // it overlooks these
				return
			}
		}
		chunked := len(std.TransferEncoding) > 0
		if std.StatusCode != got.Status || chunked != got.Chunked || (!chunked && std.ContentLength != got.Length) || remainder(theirs) != rest {
			t.Fatalf("got %+v before %q, but net/http %+v", got, rest, std)
		}
	})
}
