package proxy_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"go.opentelemetry.io/otel/trace"
	"go.opentelemetry.io/otel/trace/noop"

	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

const (
	traceID     = "0af7651916cd43dd8448eb211c80319c"
	traceparent = "00-" + traceID + "-b7ad6b7169203331-01"
)

func TestTraceContextReachesTheOriginAndIsNeverStored(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/a", scenario.Fresh("page", "Traceparent: "+traceparent, "Server-Timing: db;dur=5", "Server-Timing: traceparent;desc=\""+traceparent+"\""))
		s.Origin.On("/varies", scenario.Fresh("page", "Vary: traceparent"))
		s.Start(3)
		owner, others := s.Split("/a")
		others[0].Get("/a", "traceparent: "+traceparent, "tracestate: a=b").Is(200, "page").Has("Traceparent", traceparent)
		if sent := s.Origin.Last("/a").Header; sent.Get("Traceparent") != traceparent || sent.Get("Tracestate") != "a=b" {
			s.Errorf("the origin was sent %v", sent)
		}
		for _, n := range append(others, owner) {
			n.Get("/a").IsHit().Has("Traceparent").Has("Server-Timing", "db;dur=5")
		}
		owner.Get("/varies", "traceparent: "+traceparent)
		owner.Get("/varies", "traceparent: "+traceparent)
		s.Origin.Saw("/varies", 2)
	})
}

// spanLog is a tracer that keeps, for each span that has ended, the names from the root to it.
type spanLog struct {
	noop.Tracer
	mu    sync.Mutex
	paths []string // by span ID, less one
	ended []string
}

type loggedSpan struct {
	noop.Span
	log *spanLog
	id  trace.SpanContext
}

func (l *spanLog) Start(ctx context.Context, name string, _ ...trace.SpanStartOption) (context.Context, trace.Span) {
	l.mu.Lock()
	defer l.mu.Unlock()
	parent := trace.SpanContextFromContext(ctx)
	if number := int(parent.SpanID()[7]); number > 0 && number <= len(l.paths) {
		name = l.paths[number-1] + " > " + name
	}
	l.paths = append(l.paths, name)
	span := loggedSpan{log: l, id: parent.WithSpanID(trace.SpanID{7: byte(len(l.paths))})}
	return trace.ContextWithSpan(ctx, span), span
}

func (s loggedSpan) SpanContext() trace.SpanContext { return s.id }

func (s loggedSpan) End(...trace.SpanEndOption) {
	s.log.mu.Lock()
	defer s.log.mu.Unlock()
	s.log.ended = append(s.log.ended, s.log.paths[s.id.SpanID()[7]-1])
}

func TestTracerGetsASpanForEachHop(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		spans := new(spanLog)
		s.Tune = proxy.WithTracer(spans)
		s.Origin.On("/a", scenario.Fresh(noise(1, 100<<10)))
		s.Start(2)
		owner, others := s.Split("/a")
		others[0].Get("/a", "traceparent: "+traceparent).HasStatus(200)
		owner.Get("/a", "traceparent: "+traceparent).IsHit()

		want := []string{"GET", "GET", "GET > ask peer", "GET > ask peer > answer peer", "GET > ask peer > answer peer > GET origin"}
		s.Until("every span has ended", func() bool {
			spans.mu.Lock()
			defer spans.mu.Unlock()
			return len(spans.ended) >= len(spans.paths)
		})
		// An owner that has just joined may also ask its peer for a copy.
		isProbe := func(path string) bool { return strings.Contains(path, "answer peer > ask peer") }
		if got := slices.DeleteFunc(slices.Sorted(slices.Values(spans.ended)), isProbe); !slices.Equal(got, want) {
			s.Errorf("the spans are %q", got)
		}
		fetchSpan := fmt.Sprintf("00-%s-%016x-01", traceID, slices.Index(spans.paths, want[4])+1)
		if got := s.Origin.Last("/a").Header.Values("Traceparent"); !slices.Equal(got, []string{fetchSpan}) {
			s.Errorf("the origin was sent %q", got)
		}
	})
}
