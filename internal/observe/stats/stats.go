// Package stats counts what a node does. Package inspect turns the counts into metrics.
package stats

import (
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/internal/http/exchange"
)

// Counters are striped over the cores, so that hits do not contend for them.
type Counters struct {
	// Responses to clients, by their source and by the first digit of their status.
	BySource [exchange.FromOrigin + 1]*Histogram
	ByClass  [5]*xsync.Counter

	OriginRequests, OriginFailures, OriginBytes *xsync.Counter

	PeerGetsReceived, PeerGetsSent, PeerFailures, PeerBytes *xsync.Counter
	// Probes of peers, by the evidence that led to them.
	ProbesFound, ProbesMissed [BySite + 1]*xsync.Counter

	HandedOff, Compressions        *xsync.Counter
	DiskDamage, DiskFailures       *xsync.Counter
	AccessLogLost, IncludeFailures *xsync.Counter
}

// New returns counters at zero.
func New() *Counters {
	c := &Counters{}
	for _, counter := range []**xsync.Counter{
		&c.OriginRequests, &c.OriginFailures, &c.OriginBytes, &c.PeerGetsReceived, &c.PeerGetsSent, &c.PeerFailures, &c.PeerBytes,
		&c.HandedOff, &c.Compressions, &c.DiskDamage, &c.DiskFailures, &c.AccessLogLost, &c.IncludeFailures,
	} {
		*counter = xsync.NewCounter()
	}
	fill(c.ByClass[:], xsync.NewCounter)
	fill(c.ProbesFound[:], xsync.NewCounter)
	fill(c.ProbesMissed[:], xsync.NewCounter)
	fill(c.BySource[:], newHistogram)
	return c
}

func fill[T any](slots []T, create func() T) {
	for i := range slots {
		slots[i] = create()
	}
}

// CountResponse counts a response to a client, whose header took so long.
func (c *Counters) CountResponse(r *exchange.Response, took time.Duration) {
	c.BySource[r.Source].observe(took)
	c.ByClass[min(r.Status/100, len(c.ByClass))-1].Inc()
}

// Answers returns how many responses have been counted.
func (c *Counters) Answers() (total int64) {
	for _, class := range c.ByClass {
		total += class.Value()
	}
	return total
}

// Evidence is the reason for a probe.
type Evidence uint8

// The kinds of evidence.
const (
	BySummary Evidence = iota
	ByHint
	BySite // the strategy has chosen another site
)

// CountProbe counts a probe of a peer.
func (c *Counters) CountProbe(by Evidence, found bool) {
	if found {
		c.ProbesFound[by].Inc()
	} else {
		c.ProbesMissed[by].Inc()
	}
}
