package frontend

import (
	"bufio"
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/http1"
	"github.com/cairnproxy/cairn/internal/http/message"
)

func TestRequestsThatCouldBeReadTwoWaysAreRefused(t *testing.T) {
	for fields, want := range map[string]exchange.ProxyError{
		"Content-Length: 1\r\n":                               exchange.NoError,
		"Transfer-Encoding: Chunked\r\n":                      exchange.NoError,
		"Transfer-Encoding: identity\r\n":                     exchange.BadRequest,
		"Transfer-Encoding: gzip, chunked\r\n":                exchange.BadRequest,
		"Transfer-Encoding : chunked\r\n":                     exchange.BadRequest,
		"Transfer-Encoding: chunked\r\nContent-Length: 1\r\n": exchange.BadRequest,
		"Content-Length: 1\r\nContent-Length: 2\r\n":          exchange.BadRequest,
		"Content-Length: -1\r\n":                              exchange.BadRequest,
		"Host: b\r\n":                                         exchange.BadRequest,
	} {
		if got := new(requestParser).parse([]byte("POST / HTTP/1.1\r\nHost: a\r\n"+fields+"\r\n"), new(exchange.Request)); got != want {
			t.Errorf("%q: got %s, want %s", fields, got.Token(), want.Token())
		}
	}
	var later exchange.Request
	if got := new(requestParser).parse([]byte("GET / HTTP/1.2\r\nHost: a\r\n\r\n"), &later); got != exchange.NoError || later.Protocol != "1.1" {
		t.Errorf("HTTP/1.2: got %s, as %q", got.Token(), later.Protocol)
	}
	if got := new(requestParser).parse([]byte("GET / HTTP/3.0\r\nHost: a\r\n\r\n"), new(exchange.Request)); got != exchange.VersionNotSupported {
		t.Errorf("HTTP/3.0: got %s", got.Token())
	}
}

// FuzzRequest demands that a request which is taken has the framing that net/http finds in it.
func FuzzRequest(f *testing.F) {
	f.Add("GET /a?b HTTP/1.0\r\nConnection: keep-alive\r\n\r\n")
	f.Add("POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nxx")
	f.Add("PUT http://a/ HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n")
	f.Fuzz(func(t *testing.T, wire string) {
		head, err := http1.ReadHead(bufio.NewReaderSize(strings.NewReader(wire), 64), 1<<10)
		var ours exchange.Request
		if err != nil || new(requestParser).parse(head, &ours) != exchange.NoError || ours.Header.Scan().Any(message.Folded) {
			return
		}
		if !ours.Header.EndToEnd().Valid() {
			t.Errorf("%q would be passed on as %q", head, ours.Header.EndToEnd())
		}
		theirs, err := http.ReadRequest(bufio.NewReader(bytes.NewReader(head)))
		if err == nil && (theirs.Method != ours.Method || theirs.RequestURI != ours.Target || theirs.ContentLength != ours.Length) {
			t.Errorf("%q is %+v here, and %+v for net/http", head, ours.Request, theirs)
		}
	})
}
