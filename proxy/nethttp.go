package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/frontend/socket"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// ServeHTTP makes the node an [http.Handler], with the same pipeline behind it as
// [Node.Handler].
func (n *Node) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	x := &stdExchange{node: n, w: w, r: r, control: http.NewResponseController(w)}
	q := &query{client: x, began: time.Now(), protocol: strings.TrimSuffix(strings.TrimPrefix(r.Proto, "HTTP/"), ".0")}
	q.Request = message.Request{Method: r.Method, Scheme: "http", Host: r.Host, Target: r.RequestURI, Header: message.FromMap(r.Header)}
	if r.ProtoMajor == 1 {
		q.protocol = "1." + strconv.Itoa(r.ProtoMinor)
	}
	if q.Target == "" { // it did not come from a server
		q.Target = r.URL.RequestURI()
	}
	if r.TLS != nil {
		q.Scheme = "https"
	}
	if r.ContentLength != 0 && r.Body != nil {
		for name := range r.Trailer {
			q.Header += message.Line("Trailer", name)
		}
		x.upload = &stdUpload{request: r, control: x.control, stall: n.cfg.StallTimeout}
		defer x.upload.stop()
		q.Length, q.Body = r.ContentLength, x.upload
		_ = x.control.EnableFullDuplex() // HTTP/2 always is
	}

	a := n.serve(q)
	defer a.Close()
	if a.Status == http.StatusSwitchingProtocols {
		x.switchProtocols(&a)
	} else {
		x.write(&a)
	}
}

// stdExchange is one request and its response, on the net/http front end.
type stdExchange struct {
	node    *Node
	w       http.ResponseWriter
	r       *http.Request
	control *http.ResponseController
	upload  *stdUpload // nil if the request has no body
}

func (*stdExchange) Context() context.Context   { return context.Background() }
func (x *stdExchange) Sending() context.Context { return x.r.Context() }

func (x *stdExchange) Address() netip.Addr {
	address, _ := netip.ParseAddrPort(x.r.RemoteAddr) // invalid for a unix socket
	return address.Addr().Unmap().WithZone("")
}

func (x *stdExchange) Interim(status int, header message.Header) {
	if !x.r.ProtoAtLeast(1, 1) {
		return
	}
	header.AddTo(x.w.Header())
	x.w.WriteHeader(status)
	for name := range header.All() {
		x.w.Header().Del(name)
	}
}

func (x *stdExchange) write(a *answer) {
	header := x.w.Header()
	message.Header(a.appendFields(nil, x.node.Name())).AddTo(header)
	for _, name := range []string{"Date", "Content-Type"} {
		if _, set := header[name]; !set {
			header[name] = nil // or net/http would make one up
		}
	}
	if a.Length != message.UnknownLength && message.HasBody(a.Status) {
		header.Set("Content-Length", strconv.FormatInt(a.Length, 10))
	}
	if x.r.ProtoMajor == 1 && x.upload.unfinished() {
		header.Set("Connection", "close") // the rest of the upload would be read as a request
	}
	x.w.WriteHeader(a.Status)

	var w io.Writer = x.w
	if a.Stream != nil {
		w = flushing{x}
		_ = x.control.Flush() // a dead connection shows in the write
	}
	w = socket.StallWriter{To: w, SetDeadline: x.control.SetWriteDeadline, Stall: x.node.cfg.StallTimeout}
	defer func() { _ = x.control.SetWriteDeadline(time.Time{}) }()
	if _, err := io.Copy(w, a.Reader()); err != nil {
		x.abort()
		return
	}
	if a.Stream != nil {
		for name, value := range a.Stream.Trailer().All() {
			header.Add(http.TrailerPrefix+name, value)
		}
	}
}

// abort ends the response so that the client cannot take it for whole.
func (x *stdExchange) abort() {
	if conn, _, err := x.control.Hijack(); err == nil {
		if !x.r.ProtoAtLeast(1, 1) {
			socket.Reset(conn)
		}
		_ = conn.Close()
		return
	}
	panic(http.ErrAbortHandler)
}

func (x *stdExchange) switchProtocols(a *answer) {
	conn, buffered, err := x.control.Hijack()
	if err != nil {
		a.Close()
		refusal := originBroken.answer()
		x.write(&refusal)
		return
	}
	defer conn.Close()
	x.node.whileOpen(conn, func() {
		head := append(a.appendHead(nil, x.node.Name()), "\r\n"...)
		tunnel(conn, buffered, socket.NewSender(conn, x.node.cfg.StallTimeout), head, a.Stream)
	})
}

// flushing sends each piece of a stream at once.
type flushing struct{ *stdExchange }

func (f flushing) Write(p []byte) (int, error) {
	n, err := f.w.Write(p)
	if err == nil {
		if err = f.control.Flush(); errors.Is(err, http.ErrNotSupported) {
			err = nil
		}
	}
	// HTTP/2 resets a stream whose deadline passes, even between writes.
	_ = f.control.SetWriteDeadline(time.Time{})
	return n, err
}
