package pipeline

import (
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/cache"
	"github.com/cairnproxy/cairn/internal/http/exchange"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/accesslog"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/tracing"
)

// record counts a response, and logs it once its body has been sent.
func (p *Pipeline) record(q *cache.Query, r *exchange.Response) {
	p.opts.Counters.CountResponse(r, time.Since(q.Began))
	if q.Name != "" { // a request may be refused before it is named
		p.opts.Hottest.Observe(q.Key, q.Name, q.Began)
	}
	if p.opts.Tap.IsWatched() {
		p.offerToTail(q, r)
	}
	if p.opts.AccessLog != nil {
		p.logAccess(q, r)
	}
}

func (p *Pipeline) offerToTail(q *cache.Query, r *exchange.Response) {
	const maxURLLength = 2048
	p.opts.Tap.Offer(q.Name, r.Source.String(), q.Began, func() admin.Request {
		client, _ := p.opts.Routes.ClientAddress(&q.Request, q.Rules.Present)
		url := q.Scheme + "://" + q.Host + q.Target
		return admin.Request{
			Time: q.Began, Client: client, Method: strings.Clone(q.Method[:min(len(q.Method), 32)]), URL: strings.Clone(printable.Escape(url[:min(len(url), maxURLLength)])),
			Status: r.Status, Bytes: r.Length, Seconds: time.Since(q.Began).Seconds(), Source: r.Source.String(), Reason: r.Reason(),
		}
	})
}

func endSpan(span tracing.Span, r *exchange.Response) {
	span.Set("cairn.source", r.Source.String())
	span.End(&r.Response, nil)
}

func (p *Pipeline) logAccess(q *cache.Query, r *exchange.Response) {
	client, _ := p.opts.Routes.ClientAddress(&q.Request, q.Rules.Present)
	e := &accesslog.Entry{
		Time: q.Began, Client: client, Status: r.Status, Bytes: int64(len(r.Bytes)), Source: r.Source.String(), Reason: r.Reason(),
		Method: strings.Clone(q.Method), Scheme: q.Scheme, Host: strings.Clone(q.Host), Target: strings.Clone(q.Target), Protocol: "HTTP/" + q.Protocol,
		Referer: strings.Clone(q.Received.Get("Referer")), UserAgent: strings.Clone(q.Received.Get("User-Agent")),
	}
	write := func() {
		e.Seconds = time.Since(e.Time).Seconds()
		p.opts.AccessLog.Write(e)
	}
	if r.Stream == nil || !message.HasBody(r.Status) {
		write()
		return
	}
	r.Stream = message.OnClose(message.Count(r.Stream, (*byteCount)(&e.Bytes)), write)
}

type byteCount int64

func (c *byteCount) Add(bytes int64) { *c += byteCount(bytes) }
