package proxy

import (
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// counters are striped over the cores, so that hits do not contend for them.
type counters struct {
	bySource [fromOrigin + 1]*latencies // answers to clients
	byClass  [5]*xsync.Counter          // and by the first digit of their status

	originRequests, originFailures, originBytes *xsync.Counter
	peerRequests                                *xsync.Counter // gets that peers have sent here
	peerGets, peerFailures, peerBytes           *xsync.Counter // and those sent to peers
	// probes is by the evidence for them, and then by whether the object was there.
	probes                   [bySite + 1][2]*xsync.Counter
	handedOver, compressions *xsync.Counter
	diskDamage, diskFailures *xsync.Counter
}

// latencies is a histogram. Its bounds start at firstBound and grow fourfold.
type latencies struct {
	buckets [11]*xsync.Counter // the last has no bound
	sum     *xsync.Counter     // nanoseconds
}

const firstBound = 64 * time.Microsecond

func newCounters() *counters {
	c := &counters{}
	all := []**xsync.Counter{
		&c.originRequests, &c.originFailures, &c.originBytes, &c.peerRequests, &c.peerGets, &c.peerFailures, &c.peerBytes,
		&c.handedOver, &c.compressions, &c.diskDamage, &c.diskFailures,
	}
	for i := range c.probes {
		all = append(all, &c.probes[i][0], &c.probes[i][1])
	}
	for i := range c.byClass {
		all = append(all, &c.byClass[i])
	}
	for i := range c.bySource {
		l := &latencies{}
		c.bySource[i], all = l, append(all, &l.sum)
		for j := range l.buckets {
			all = append(all, &l.buckets[j])
		}
	}
	for _, counter := range all {
		*counter = xsync.NewCounter()
	}
	return c
}

func (c *counters) observe(a *answer, took time.Duration) {
	l, bucket := c.bySource[a.source], 0
	for bound := firstBound; took > bound && bucket < len(l.buckets)-1; bound *= 4 {
		bucket++
	}
	l.buckets[bucket].Inc()
	l.sum.Add(int64(took))
	c.byClass[min(a.Status/100, len(c.byClass))-1].Inc()
}

// evidence is the reason for a probe.
type evidence uint8

const (
	bySummary evidence = iota
	byHint
	bySite // the strategy's, for a probe of another site
)

// probed counts a probe, and returns found.
func (c *counters) probed(by evidence, found bool) bool {
	c.probes[by][int(oneIf(found))].Inc()
	return found
}

func (l *latencies) count() (total int64) {
	for _, bucket := range l.buckets {
		total += bucket.Value()
	}
	return total
}

func (c *counters) answers() admin.Answers {
	of := func(s source) int64 { return c.bySource[s].count() }
	return admin.Answers{
		Local:  of(fromStore) + of(fromHotCopy) + of(fromDisk),
		Peer:   of(fromOwner) + of(fromSummary) + of(fromHint) + of(fromSite),
		Origin: of(fromOrigin),
		Own:    of(fromProxy),
	}
}

// metered adds the bytes of a body to a counter as they are read.
type metered struct {
	message.Body
	bytes *xsync.Counter
}

func (m metered) Read(p []byte) (int, error) {
	n, err := m.Body.Read(p)
	m.bytes.Add(int64(n))
	return n, err
}
