package frontend

import (
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
)

// announcer is a handler that tells clients of HTTP/3 (RFC 7838).
type announcer struct {
	exchange.Handler
	port string
	// The field for a client that has connected to that port, and for one that has connected to 443.
	direct, mapped message.Header
}

func newAnnouncer(handler exchange.Handler, port uint16) *announcer {
	a := &announcer{Handler: handler, port: strconv.Itoa(int(port))}
	a.direct, a.mapped = message.Line("Alt-Svc", alternative(a.port)), a.through("443")
	return a
}

func alternative(port string) string { return `h3=":` + port + `"; ma=86400` }

// through returns the field for a client whose port is mapped to the node's, as a container's is.
// Its UDP is then most likely mapped too.
func (a *announcer) through(port string) message.Header {
	if port == a.port {
		return message.Line("Alt-Svc", alternative(port))
	}
	return message.Line("Alt-Svc", alternative(port)+", "+alternative(a.port))
}

func (a *announcer) field(host string) message.Header {
	colon := strings.LastIndexByte(host, ':')
	if colon < 0 || strings.HasSuffix(host, "]") {
		return a.mapped
	}
	port := host[colon+1:]
	if number, err := strconv.ParseUint(port, 10, 16); err != nil || number == 0 || port == a.port {
		return a.direct
	}
	return a.through(port)
}

func (a *announcer) Serve(q *exchange.Request) exchange.Response {
	r := a.Handler.Serve(q)
	a.announce(q, &r)
	return r
}

func (a *announcer) TryServe(q *exchange.Request) (exchange.Response, bool) {
	r, answered := a.Handler.TryServe(q)
	a.announce(q, &r)
	return r, answered
}

// announce replaces the origin's field, which names the origin's own ports.
func (a *announcer) announce(q *exchange.Request, r *exchange.Response) {
	r.Header, r.AltSvc = r.Header.Without("Alt-Svc"), a.field(q.Host)
}
