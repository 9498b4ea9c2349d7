package proxy

import (
	"context"
	"io"
	"net/netip"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
)

const flushInterval = 200 * time.Millisecond

func (n *Node) openAccessLog() (err error) {
	if n.cfg.AccessLog == "" || n.cfg.AccessLog == config.Off {
		return nil
	}
	log, err := accesslog.Open(n.cfg.AccessLog, n.cfg.AccessLogFormat)
	if err != nil {
		return &config.Error{Key: "access-log", Err: err}
	}
	n.accessLog = log
	complain := rate.Sometimes{Interval: time.Minute}
	n.tasks.Every(flushInterval, nil, func(context.Context) {
		if err := log.Flush(); err != nil {
			complain.Do(func() { n.logger.Warn("lines of the access log are being lost", "cause", err) })
		}
	})
	return nil
}

// record counts an answer, and logs it once its body has been sent.
func (n *Node) record(q *query, a *answer) {
	n.counters.observe(a, time.Since(q.began))
	if q.name != "" { // a request may be refused before it is named
		n.hottest.Observe(q.key, q.name, q.began)
	}
	if n.accessLog == nil {
		return
	}

	began := q.began
	e := &accesslog.Entry{
		Time: began, Client: n.firstClient(q), Status: a.Status, Bytes: int64(len(a.Bytes)), Source: a.source.String(),
		Method: strings.Clone(q.Method), Scheme: q.Scheme, Host: strings.Clone(q.Host), Target: strings.Clone(q.Target), Protocol: "HTTP/" + q.protocol,
		Referer: strings.Clone(q.Header.Get("Referer")), UserAgent: strings.Clone(q.Header.Get("User-Agent")),
	}
	write := func() {
		e.Seconds = time.Since(began).Seconds()
		n.accessLog.Write(e)
	}
	if a.Stream == nil || !message.HasBody(a.Status) {
		write()
		return
	}
	direct, isDirect := a.Stream.(io.WriterTo)
	if a.Stream = message.OnClose(counted{a.Stream, &e.Bytes}, write); isDirect {
		a.Stream = countedDirect{a.Stream, direct, &e.Bytes}
	}
}

// firstClient returns the client's address or, if that is a trusted proxy, the last
// that it was passed on for.
func (n *Node) firstClient(q *query) netip.Addr {
	address := q.client.Address()
	if q.rules.Present.Any(message.Forwarding) && n.trusted.Contains(address) {
		if behind, err := netip.ParseAddr(lastElement(q.Header, "X-Forwarded-For")); err == nil {
			return behind.WithZone("")
		}
	}
	return address
}

// counted adds up the bytes that are read from a body.
type counted struct {
	message.Body
	bytes *int64
}

func (c counted) Read(p []byte) (int, error) {
	n, err := c.Body.Read(p)
	*c.bytes += int64(n)
	return n, err
}

// countedDirect is a counted body that keeps its way of being sent without copying.
type countedDirect struct {
	message.Body
	direct io.WriterTo
	bytes  *int64
}

func (c countedDirect) WriteTo(w io.Writer) (int64, error) {
	n, err := c.direct.WriteTo(w)
	*c.bytes += n
	return n, err
}
