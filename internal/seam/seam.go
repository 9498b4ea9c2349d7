// Package seam holds what the options of a node can set. It is apart from package
// proxy so that this module's tests can set more than the public options do.
package seam

import (
	"log/slog"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/peer"
)

// Options are a node's surroundings.
type Options struct {
	Logger     *slog.Logger
	Registerer prometheus.Registerer
	Handler    http.Handler
	Transport  http.RoundTripper

	// Now is the clock by which objects age, or nil for the real one. Sockets keep real time.
	Now      func() time.Time
	Seed     uint64
	Strategy cooperation.Strategy
	DialPeer peer.Dial
	// PurgeLogSize is the memory for the log of purges, in bytes.
	PurgeLogSize int
	// Settle is how long membership must stand still before objects are moved.
	Settle time.Duration
}
