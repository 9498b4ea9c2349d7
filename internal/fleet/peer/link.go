package peer

import (
	"context"
	"errors"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	// A peer is given up on after silentTicks ticks with nothing from it on any
	// connection: the client's Silence, plus four round trips. One that is heard on some other
	// connection is only busy, and gets up to busyTicks.
	silentTicks = 4
	busyTicks   = 40

	maxIdle      = 128
	idleLifetime = time.Minute
)

// link is the connections to one peer, and what is known of its health.
type link struct {
	Target
	silence        time.Duration
	broken, closed atomic.Bool
	heard          atomic.Uint64 // counts reads on all connections
	roundTrip      atomic.Int64  // the quickest connect so far
	tunnels        sync.Map      // of *serialConn

	// One call dials for all, unless the peer was last found to speak only cairn/1.
	dialing    *semaphore.Weighted
	onlySerial atomic.Bool
	dialFailed atomic.Pointer[error] // a new pointer for each failure

	mu      sync.Mutex
	session *session   // nil if there is none
	idle    []idleConn // oldest first
}

type idleConn struct {
	*serialConn
	since time.Time
}

func (l *link) tick() time.Duration { return l.silence/silentTicks + time.Duration(l.roundTrip.Load()) }

// patience returns a function that says, tick by tick, when to stop waiting.
func (l *link) patience() func(ticks int) bool {
	var heard uint64
	var heardAt int
	return func(ticks int) bool {
		if now := l.heard.Load(); ticks == 1 || now != heard {
			heard, heardAt = now, ticks
		}
		return ticks-heardAt+1 >= silentTicks || ticks >= busyTicks
	}
}

// dial returns a TCP connection.
func (l *link) dial(ctx context.Context, dial Dial) (net.Conn, error) {
	// A peer whose breaker is open may only be far away, so its pings get longer to connect.
	limit := silentTicks * l.tick()
	if l.broken.Load() {
		limit = max(limit, handshakeTimeout/2)
	}
	for attempt := 1; ; attempt++ {
		heard, began := l.heard.Load(), time.Now()
		dialing, cancel := context.WithTimeout(ctx, limit)
		raw, err := dial(dialing, l.Target)
		expired := errors.Is(dialing.Err(), context.DeadlineExceeded)
		cancel()
		if err != nil {
			if expired && l.heard.Load() != heard && attempt < busyTicks/silentTicks {
				continue
			}
			return nil, err
		}
		if took, best := int64(min(time.Since(began), l.silence/2)), l.roundTrip.Load(); best == 0 || took < best {
			l.roundTrip.Store(took)
		}
		return raw, nil
	}
}

// take returns a carrier that needs no new connection, or nil.
func (l *link) take() carrier {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		if stream := l.session.open(); stream != nil {
			return stream
		}
		l.session = nil
	}
	if len(l.idle) == 0 {
		return nil
	}
	last := len(l.idle) - 1
	c := l.idle[last].serialConn
	l.idle = slices.Delete(l.idle, last, last+1)
	return c
}

func (l *link) put(c *serialConn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed.Load() || len(l.idle) == maxIdle {
		c.Abort()
		return
	}
	l.idle = append(l.idle, idleConn{c, time.Now()})
}

// adopt makes s the session for later calls.
func (l *link) adopt(s *session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		l.session.retire()
	}
	l.session = s
	if l.closed.Load() {
		s.retire()
	}
}

// retire closes the idle connections, and has the session close after its last stream.
func (l *link) retire() {
	l.closeIdleSince(time.Now())
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil {
		l.session.retire()
	}
}

// closeIdleSince closes the connections that have been idle since then or longer.
func (l *link) closeIdleSince(then time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.session != nil && l.session.isIdleSince(then) {
		l.session.retire()
	}
	l.idle = slices.DeleteFunc(l.idle, func(c idleConn) bool {
		if c.since.After(then) {
			return false
		}
		c.Abort()
		return true
	})
}
