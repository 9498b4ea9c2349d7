package proxy

import (
	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/internal/admin"
)

// counters are striped over the cores, so that hits do not contend for them.
type counters struct {
	bySource       [fromOrigin + 1]*xsync.Counter // answers to clients
	peerRequests   *xsync.Counter                 // gets that peers have sent here
	originRequests *xsync.Counter
}

func newCounters() *counters {
	c := &counters{peerRequests: xsync.NewCounter(), originRequests: xsync.NewCounter()}
	for i := range c.bySource {
		c.bySource[i] = xsync.NewCounter()
	}
	return c
}

func (c *counters) answers() admin.Answers {
	of := func(s source) int64 { return c.bySource[s].Value() }
	return admin.Answers{
		Local:  of(fromStore) + of(fromHotCopy),
		Peer:   of(fromOwner) + of(fromSummary) + of(fromHint),
		Origin: of(fromOrigin),
		Own:    of(fromProxy),
	}
}
