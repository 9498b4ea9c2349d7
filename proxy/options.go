package proxy

import (
	"log/slog"
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"

	"github.com/cairnproxy/cairn/internal/fleet/acme"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/rebalance"
	"github.com/cairnproxy/cairn/internal/nodeopts"
)

// Option changes how a [Node] fits into its program. Only the With functions make one.
type Option func(*nodeopts.Options)

// WithLogger sends the node's log to logger. The default is [slog.Default].
func WithLogger(logger *slog.Logger) Option { return func(o *nodeopts.Options) { o.Logger = logger } }

// WithRegisterer adds the node's metrics to a Prometheus registry until it is closed.
// They carry its name as a label, so nodes of different names can share one.
func WithRegisterer(registerer prometheus.Registerer) Option {
	return func(o *nodeopts.Options) { o.Registerer = registerer }
}

// WithHandler makes handler the origin, and so makes the node a middleware. The
// Origin setting may then be empty.
//
// One call of handler may serve many clients, and on another node than theirs. So it
// gets a request of its own, without the context of any client's.
func WithHandler(handler http.Handler) Option {
	return func(o *nodeopts.Options) { o.Handler = handler }
}

// WithTransport sends the requests for the Origin setting through transport.
func WithTransport(transport http.RoundTripper) Option {
	return func(o *nodeopts.Options) { o.Transport = transport }
}

// WithTracer has the node make OpenTelemetry spans: one for each request of a client, and
// beneath it those to peers and origins. Without it, traceparent is passed on as it came.
func WithTracer(tracer trace.Tracer) Option { return func(o *nodeopts.Options) { o.Tracer = tracer } }

// aloneAfter is how long a node's disk waits for a peer that can tell it of missed purges.
const aloneAfter = 10 * time.Second

func applyOptions(options []Option) nodeopts.Options {
	opts := nodeopts.Options{
		Logger: slog.Default(), Seed: rand.Uint64(), Placement: placement.ByRing{},
		PurgeLogSize: purge.DefaultSize, Settle: rebalance.DefaultSettle, AloneAfter: aloneAfter, OrderAfter: acme.DefaultSettle,
	}
	for _, option := range options {
		option(&opts)
	}
	if opts.Now == nil {
		opts.Now, opts.RealClock = time.Now, true
	}
	return opts
}
