package h2

import (
	"math"
	"slices"
	"time"

	"golang.org/x/net/http2"
)

// What the protocol fixes.
const (
	frameHeaderSize = 9
	maxFrameSize    = 16 << 10
	initialWindow   = 65535
	headerTableSize = 4 << 10
)

// What one connection may cost. docs/protocols.md lists these.
const (
	maxStreams = 250
	// maxHandlers also counts those that run on after their stream was reset.
	maxHandlers = 2 * maxStreams
	maxSettings = 100 // in one frame
	// maxBacklog is how much may wait to be written before nothing more is read.
	maxBacklog     = 512 << 10
	readBufferSize = 4 << 10
	// goAwayTimeout is how long a client has to take a GOAWAY.
	goAwayTimeout = time.Second

	// A frame that does no work is paid for from a budget, which time and responses refill. A client
	// that has spent it is told to go away, and is cut off if it overdraws it too.
	maxBudget       = 8000
	maxOverdraft    = 4000
	budgetPerSecond = 400
	responseCredit  = 2 // and as much for each frame of its body, and one for each dataPerCredit
	dataPerCredit   = 2 << 10
	frameCost       = 1
	resetCost       = 8
	// rapidReset is the age below which the reset of an unanswered stream is paid for.
	rapidReset = 50 * time.Millisecond
)

const (
	errProtocol    = http2.ConnectionError(http2.ErrCodeProtocol)
	errFlowControl = http2.ConnectionError(http2.ErrCodeFlowControl)
	errFlood       = http2.ConnectionError(http2.ErrCodeEnhanceYourCalm)
)

// limits holds the counters by which a connection enforces the limits above.
type limits struct {
	budget   int
	handlers int
	// unsent counts the responses that have ended since the writer last took any. Their streams are
	// still open for a client that keeps to the limit.
	unsent    int
	lastTaken uint32 // no request with a higher ID is served

	// reset has the last streams that this side has reset, for which frames may be on their way.
	reset     []uint32
	nextReset int

	// granted says that the connection's window has been raised since the last tick.
	granted     bool
	gotSettings bool // the client's first SETTINGS have come
	// These count ticks: without a stream, and within the preface or one header block.
	idle, inHeader int
}

func newLimits() limits { return limits{budget: maxBudget, lastTaken: math.MaxInt32} }

func (l *limits) credit(amount int) { l.budget = min(l.budget+amount, maxBudget) }

func (l *limits) isFlooded() bool { return l.budget < -maxOverdraft || l.unsent > 4*maxStreams }

func (l *limits) noteReset(id uint32) {
	if len(l.reset) < maxStreams {
		l.reset = append(l.reset, id)
		return
	}
	l.reset[l.nextReset] = id
	l.nextReset = (l.nextReset + 1) % maxStreams
}

// ignores reports whether frames of a stream that is not open are to be dropped without an error.
func (l *limits) ignores(id uint32) bool { return id > l.lastTaken || slices.Contains(l.reset, id) }

// maxBlockSize returns the limit of an encoded header block. It is twice what the handler accepts,
// so that a request that is somewhat too large gets a 431 or a 414, and does not end the
// connection.
func (c *conn) maxBlockSize() int { return 2 * (c.opts.MaxHeaderSize + c.opts.MaxTargetSize) }

func (c *conn) onBacklogTaken() {
	c.limits.unsent = 0
	c.backlogTaken.Signal()
}

// awaitRoom blocks the reader while too much waits to be written, so that a client which does not
// read cannot queue more. The writer's stall timeout bounds the wait.
func (c *conn) awaitRoom() {
	for c.sender.Backlog() > maxBacklog && c.phase != closed {
		c.sender.Flush()
		c.backlogTaken.Wait()
	}
}

func (c *conn) tickInterval() time.Duration {
	return min(c.opts.HeaderTimeout, c.opts.IdleTimeout, c.opts.StallTimeout, 10*time.Second) / 4
}

// outlasts adds one to ticks if waiting is set, and otherwise resets it. It reports whether that
// many ticks are longer than timeout.
func (c *conn) outlasts(ticks *int, waiting bool, timeout time.Duration) bool {
	*ticks++
	if !waiting {
		*ticks = 0
	}
	return time.Duration(*ticks)*c.tickInterval() > timeout
}

// isBlocked reports whether the client has let no stream send since the last tick.
func (c *conn) isBlocked() bool { return c.sender.Window <= 0 && !c.limits.granted }

// tick applies every timeout, so that a request costs no timer.
func (c *conn) tick() {
	if c.phase == closed {
		return
	}
	c.timer.Reset(c.tickInterval())
	l := &c.limits
	l.credit(int(budgetPerSecond*c.tickInterval()/time.Second) + 1)
	for _, s := range c.streams {
		s.tick()
	}
	l.granted = false
	switch {
	case c.outlasts(&l.inHeader, !l.gotSettings || c.decoder.inBlock, c.opts.HeaderTimeout):
		c.goAway(c.lastID, http2.ErrCodeEnhanceYourCalm)
		c.close()
	case c.outlasts(&l.idle, len(c.streams) == 0, c.opts.IdleTimeout), c.phase == warned:
		c.leave(http2.ErrCodeNo)
	}
}
