// Package tracing makes OpenTelemetry spans. Their context travels in a request's traceparent
// field, which reaches peers and origins with the rest of its header.
package tracing

import (
	"context"
	"net/http"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Tracer makes the spans of one node. A nil *Tracer makes none.
type Tracer struct {
	tracer trace.Tracer
	node   attribute.KeyValue
}

// New returns the tracer of a node, or nil if tracer is nil.
func New(tracer trace.Tracer, node string) *Tracer {
	if tracer == nil {
		return nil
	}
	return &Tracer{tracer, attribute.String("cairn.node", node)}
}

// Hop is where a request is on its way.
type Hop uint8

// The hops.
const (
	FromClient Hop = iota
	ToPeer
	FromPeer
	ToOrigin
)

// Span is one request at one hop. The zero value does nothing.
type Span struct {
	span trace.Span
	hop  Hop
}

// Start begins a span beneath the one that a request names, and makes the request name the new one.
func (t *Tracer) Start(hop Hop, r *message.Request) Span {
	if t == nil {
		return Span{}
	}
	header := r.Header // a copy, so that r need not be on the heap where nothing is traced
	parent := propagation.TraceContext{}.Extract(context.Background(), (*carrier)(&header))
	if hop != FromClient && !trace.SpanContextFromContext(parent).IsValid() {
		return Span{} // a rule has removed the field, or the asker has no tracer
	}
	method := knownMethod(r.Method)
	name, kind := method, trace.SpanKindServer
	switch hop {
	case FromClient:
	case ToPeer:
		name, kind = "ask peer", trace.SpanKindClient
	case FromPeer:
		name = "answer peer"
	case ToOrigin:
		name, kind = method+" origin", trace.SpanKindClient
	}
	path, _, _ := strings.Cut(r.Target, "?") // a query may hold a token
	ctx, span := t.tracer.Start(parent, name, trace.WithSpanKind(kind), trace.WithAttributes(
		t.node, attribute.String("http.request.method", method),
		text("url.scheme", r.Scheme), text("server.address", r.Host), text("url.path", path),
	))
	inject(ctx, &header)
	r.Header = header
	return Span{span, hop}
}

// Adopt makes a request name the span that a middleware has put into its context, if there is one.
func (t *Tracer) Adopt(ctx context.Context, h *message.Header) {
	if t != nil {
		inject(ctx, h)
	}
}

// inject writes the span of ctx into traceparent, unless a signature covers that field.
func inject(ctx context.Context, h *message.Header) {
	if !strings.Contains(h.Get("Authorization"), "traceparent") && !strings.Contains(h.Get("Signature-Input"), "traceparent") {
		propagation.TraceContext{}.Inject(ctx, (*carrier)(h))
	}
}

// Set adds an attribute.
func (s Span) Set(key, value string) {
	if s.span != nil {
		s.span.SetAttributes(text(key, value))
	}
}

// End ends the span once the body of a response has been closed, or at once if that is in memory.
// If err is set, there is no response.
func (s Span) End(r *message.Response, err error) {
	switch {
	case s.span == nil:
		return
	case err != nil:
		s.span.SetStatus(codes.Error, err.Error())
		s.span.End()
		return
	case r.Status >= http.StatusInternalServerError && (s.hop == FromClient || s.hop == ToOrigin):
		s.span.SetStatus(codes.Error, "")
		s.Set("error.type", strconv.Itoa(r.Status))
	}
	s.span.SetAttributes(attribute.Int("http.response.status_code", r.Status))
	if r.Stream == nil || r.Status == http.StatusSwitchingProtocols {
		s.span.End()
	} else {
		r.Stream = message.OnClose(r.Stream, func() { s.span.End() })
	}
}

// text copies a value, which may lie in a connection's buffer.
func text(key, value string) attribute.KeyValue {
	return attribute.String(key, strings.Clone(strings.ToValidUTF8(value, "?")))
}

// knownMethod returns "_OTHER" for an unusual method, so that clients cannot make up the names of
// spans. It never returns method itself, which may lie in a connection's buffer.
func knownMethod(method string) string {
	for _, known := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE", "CONNECT", "QUERY", "PURGE"} {
		if method == known {
			return known
		}
	}
	return "_OTHER"
}

// carrier is a header as a [propagation.TextMapCarrier].
type carrier message.Header

func (c *carrier) Get(name string) string { return strings.Clone(message.Header(*c).Joined(name)) }
func (c *carrier) Set(name, value string) { *c = carrier(message.Header(*c).Set(name, value)) }

func (c *carrier) Keys() (names []string) {
	for name := range message.Header(*c).All() {
		names = append(names, name)
	}
	return names
}
