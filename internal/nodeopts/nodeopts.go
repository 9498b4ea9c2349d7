// Package nodeopts holds what the options of a node can set. It is apart from package
// proxy so that this module's tests can set more than the public options do.
package nodeopts

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"go.opentelemetry.io/otel/trace"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/memlimit"
	"github.com/cairnproxy/cairn/internal/fetch/origin"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Options are a node's surroundings.
type Options struct {
	Logger     *slog.Logger
	Registerer prometheus.Registerer
	Handler    http.Handler
	Transport  http.RoundTripper
	Tracer     trace.Tracer

	// Now is the clock by which objects age, or nil for the real one. Sockets keep real time.
	Now       func() time.Time
	RealClock bool // set by the node if Now was nil
	Seed      uint64
	Placement placement.Rule
	DialPeer  peer.Dial
	Resolve   origin.Resolver
	// PurgeLogSize is the memory for the log of purges, in bytes.
	PurgeLogSize int
	// Budget, if set, is the memory for owned objects, in place of a share of the setting.
	Budget int64
	// Graph, if set, is what the node believes in place of what gossip tells it.
	Graph *topology.Graph
	// Opened, if set, is given the node's part in its fleet.
	Opened func(*cooperation.Fleet)
	// Overhead, if set, is given a function that says what the node knows of its memory.
	Overhead func(func() memlimit.Usage)
	// AloneAfter is how long a node waits for a peer before it serves from its disk.
	AloneAfter time.Duration
	// OrderAfter is how long a node of a fleet waits for its peers before it orders a certificate.
	OrderAfter time.Duration
	// Settle is how long membership must stand still before objects are moved.
	Settle time.Duration
}
