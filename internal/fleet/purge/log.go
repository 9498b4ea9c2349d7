package purge

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

const (
	// DefaultSize is the memory for entries: some 20,000 of a usual length.
	DefaultSize   = 6 << 20
	entryOverhead = 250

	// An issuer is one life of one node. It is forgotten when it has been silent
	// for issuerLifetime, or when there are too many, the longest silent first.
	issuerLifetime = 30 * 24 * time.Hour
	maxIssuers     = 2048
)

// Options configure a Log.
type Options struct {
	// Issuer returns a number that no other node has used, in any of its lives.
	Issuer func() uint64
	Size   int
	Now    func() time.Time
}

// Log holds the purges of every node of a fleet. It is safe for concurrent use.
type Log struct {
	opts    Options
	applied func(Rule)
	index   index
	state   atomic.Pointer[State]
	floor   atomic.Uint64 // the entries up to this generation have been dropped

	mu      sync.Mutex
	self    uint64
	entries []entry // from generation floor+1 on
	size    int
	issuers map[uint64]*issuer

	journal     Journal // may be nil
	unjournaled wire.Writer
}

type entry struct {
	Rule
	issuer *issuer // nil if it is only this node's
	at     int64   // when it was applied, in Unix nanoseconds
}

type issuer struct {
	id      uint64
	applied uint64    // the sequence number of its latest entry
	held    []uint64  // the generations of its latest entries, as far as they are held
	lostAt  uint64    // the generation of the last entry before those
	active  time.Time // when it issued the latest
}

// lost returns the sequence number up to which the issuer's entries are not held.
func (i *issuer) lost() uint64 { return i.applied - uint64(len(i.held)) }

// NewLog returns an empty log.
func NewLog(opts Options) *Log {
	l := &Log{opts: opts, applied: func(Rule) {}, issuers: map[uint64]*issuer{}}
	l.index.exact, l.index.prefixes = xsync.NewMap[Rule, ban](), naming.NewTable[ban]()
	l.state.Store(&State{})
	return l
}

// OnApplied has f told of each rule once it is in force. It must be called before the log is shared.
func (l *Log) OnApplied(f func(Rule)) { l.applied = f }

// State returns what has been applied so far.
func (l *Log) State() *State { return l.state.Load() }

// Generation returns how many entries have been applied so far.
func (l *Log) Generation() uint64 { return l.State().Generation }

// Check returns what has become of an object that was good at the given
// generation. One that has gone unchecked for longer than the log reaches is gone.
func (l *Log) Check(name naming.Name, header message.Header, since uint64) Verdict {
	v := l.index.check(name, header, since)
	// The floor rises before the index loses anything, so it is read after.
	v.Gone = v.Gone || since < l.floor.Load()
	return v
}

// AtRisk reports whether objects last checked at a generation should be checked
// again soon, before the log stops reaching back to it.
func (l *Log) AtRisk(since uint64) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	newer := int(l.Generation() - since)
	return newer > 0 && newer*l.size/max(len(l.entries), 1) > l.opts.Size/4
}

// Issue applies rules as this node's next entries. It returns the message that
// takes them to a peer that has all the earlier ones, and the position to reach.
func (l *Log) Issue(rules ...Rule) (Sync, Position) {
	l.mu.Lock()
	now := l.opts.Now()
	l.retire(now)
	// Peers may be about to forget an issuer that has been silent for long.
	if i := l.issuers[l.self]; i == nil || now.Sub(i.active) > issuerLifetime/2 {
		l.self = l.opts.Issuer()
		l.issuers[l.self] = &issuer{id: l.self}
	}
	own := run{Position: Position{l.self, l.issuers[l.self].applied}, rules: rules}
	applied := l.applyRun(own, now)
	l.publish()
	s := Sync{Vector: l.State().Vector, runs: []run{own}}
	l.mu.Unlock()

	l.notify(applied)
	return s, Position{own.Issuer, own.Sequence + uint64(len(rules))}
}

// Merge applies what a peer has sent, and returns what to send back.
func (l *Log) Merge(s Sync) Sync {
	l.mu.Lock()
	now := l.opts.Now()
	var applied []Rule
	for _, run := range s.runs {
		if run.silence < issuerLifetime {
			applied = append(applied, l.applyRun(run, now)...)
		}
	}
	if l.retire(now) || len(applied) > 0 {
		l.publish()
	}
	reply := Sync{Vector: l.State().Vector, runs: l.runsAfter(s.Vector, now)}
	l.mu.Unlock()

	l.notify(applied)
	return reply
}

// Hello returns the message that opens an exchange with a peer.
func (l *Log) Hello() Sync { return Sync{Vector: l.State().Vector} }

// applyRun applies the entries that come next in their issuer's order.
func (l *Log) applyRun(r run, now time.Time) (applied []Rule) {
	i := l.issuers[r.Issuer]
	if i == nil {
		i = &issuer{id: r.Issuer}
	}
	if r.Sequence > i.applied && !r.lost {
		return nil // the sender will see the gap in the reply, and fill it
	}
	if r.Sequence+uint64(len(r.rules)) <= i.applied {
		return nil
	}
	l.issuers[r.Issuer], i.active = i, now.Add(-r.silence)
	apply := func(rule Rule, by *issuer) uint64 {
		e := entry{rule, by, now.UnixNano()}
		applied = append(applied, rule)
		writeEntry(&l.unjournaled, e, by)
		return l.append(e)
	}
	if r.Sequence > i.applied {
		// Nobody can say any more what was missed, so everything goes.
		i.applied, i.held, i.lostAt = r.Sequence, nil, apply(Rule{Kind: All}, nil)
	}
	if len(i.held) == 0 {
		writeIssuer(&l.unjournaled, i)
	}
	for _, rule := range r.rules[i.applied-r.Sequence:] {
		apply(rule, i)
	}
	return applied
}

func (l *Log) append(e entry) (generation uint64) {
	l.entries = append(l.entries, e)
	l.size += entryOverhead + len(e.Value)
	generation = l.floor.Load() + uint64(len(l.entries))
	l.index.add(e.Rule, generation, time.Unix(0, e.at))
	if i := e.issuer; i != nil {
		i.held, i.applied = append(i.held, generation), i.applied+1
	}
	return generation
}

// publish puts what has been appended into force, and trims the log.
func (l *Log) publish() {
	if len(l.unjournaled) > 0 {
		l.flush()
	}
	state := &State{Generation: l.floor.Load() + uint64(len(l.entries))}
	for _, id := range slices.Sorted(maps.Keys(l.issuers)) {
		state.Vector = append(state.Vector, Position{id, l.issuers[id].applied})
	}
	state.Digest = state.Vector.digest()
	l.state.Store(state)

	for l.size > l.opts.Size {
		oldest, generation := l.entries[0], l.floor.Add(1)
		l.index.remove(oldest.Rule, generation)
		if i := oldest.issuer; i != nil && len(i.held) > 0 && i.held[0] == generation {
			i.held, i.lostAt = i.held[1:], generation
		}
		l.entries[0], l.entries = entry{}, l.entries[1:]
		l.size -= entryOverhead + len(oldest.Value)
	}
}

func (l *Log) retire(now time.Time) (changed bool) {
	before := len(l.issuers)
	maps.DeleteFunc(l.issuers, func(_ uint64, i *issuer) bool { return now.Sub(i.active) >= issuerLifetime })
	for len(l.issuers) > maxIssuers {
		delete(l.issuers, slices.MinFunc(slices.Collect(maps.Keys(l.issuers)), func(a, b uint64) int {
			return cmp.Or(l.issuers[a].active.Compare(l.issuers[b].active), cmp.Compare(a, b))
		}))
	}
	return len(l.issuers) != before
}

// runsAfter returns the entries that a node at theirs has not applied.
func (l *Log) runsAfter(theirs Vector, now time.Time) (runs []run) {
	for id, i := range l.issuers {
		have := theirs.sequenceOf(id)
		if have >= i.applied {
			continue
		}
		r := run{Position: Position{id, max(have, i.lost())}, lost: have < i.lost(), silence: max(now.Sub(i.active), 0)}
		for _, generation := range i.held[r.Sequence-i.lost():] {
			r.rules = append(r.rules, l.entries[generation-l.floor.Load()-1].Rule)
		}
		runs = append(runs, r)
	}
	return runs
}

// KnownTo returns the last generation here up to which a peer at theirs had
// applied everything. An object that was good at that peer is good as of then.
func (l *Log) KnownTo(theirs Vector) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	known := l.Generation()
	for id, i := range l.issuers {
		switch have := theirs.sequenceOf(id); {
		case have >= i.applied:
		case have < i.lost():
			known = min(known, i.lostAt-1)
		default:
			known = min(known, i.held[have-i.lost()]-1)
		}
	}
	return known
}

func (l *Log) notify(rules []Rule) {
	for _, rule := range rules {
		l.applied(rule)
	}
}
