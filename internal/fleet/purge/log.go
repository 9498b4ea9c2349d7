package purge

import (
	"cmp"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// DefaultSize is the most memory for entries: some four million purges of short tags.
const DefaultSize = 128 << 20

// Options configure a Log.
type Options struct {
	// Issuer returns a number that no other node has used, in any of its lives.
	Issuer func() uint64
	Size   int
	Tagger Tagger
	Now    func() time.Time
}

// Hooks are how a Log tells of changes. They are called without its lock.
type Hooks struct {
	// Applied is told of rules once they are in force.
	Applied func([]Rule)
	// Lost is told that all objects from before now are in doubt.
	Lost func(Loss)
}

// Log holds the purges of every node of a fleet. It is safe for concurrent use.
type Log struct {
	opts  Options
	hooks Hooks
	index index
	state atomic.Pointer[State]

	mu         sync.Mutex
	generation uint64
	self       *issuer   // nil until the first Issue
	issuers    []*issuer // in order of id
	local      issuer    // has the entries that no peer is sent
	horizon    horizon
	size       int    // of all entries
	grown      int    // by how much since repeats were last dropped
	trimmedTo  uint64 // the generation of the latest entry that was dropped, and was no repeat
	journal    *journal
}

// issuer is one run of one node's process, with the entries that it has issued.
type issuer struct {
	id      uint64
	entries series
	active  time.Time // when it issued the latest
	applied uint64    // the sequence number of the latest

	// An entry is dropped when a later one repeats its rule. So a node that has got only some of the
	// entries up to owed may lack a purge whose repeat is still to come. Until it has them all, it
	// reports whole as its position, and not applied.
	whole, owed uint64

	// The entries up to lost are not held. The last of them had lostGeneration, and was issued at lostAt.
	lost, lostGeneration uint64
	lostAt               int64
}

// NewLog returns an empty log, for a node that has no objects yet.
func NewLog(opts Options) *Log {
	l := &Log{opts: opts, hooks: Hooks{Applied: func([]Rule) {}, Lost: func(Loss) {}}}
	l.index.seed, l.index.chunkSize, l.index.emptyAt = maphash.MakeSeed(), opts.Size/128, opts.Now()
	l.index.tagger = opts.Tagger
	l.state.Store(&State{})
	return l
}

// SetHooks must be called before the log is shared.
func (l *Log) SetHooks(hooks Hooks) { l.hooks = hooks }

// State returns what has been applied so far.
func (l *Log) State() *State { return l.state.Load() }

// Generation returns how many entries have been applied so far.
func (l *Log) Generation() uint64 { return l.State().Generation }

// Check returns what has become of an object that was good at the given generation.
func (l *Log) Check(o Object, since uint64) Verdict { return l.index.check(o, since) }

// Reaches reports whether the log can still check an object that was good at a generation.
func (l *Log) Reaches(since uint64) bool { return l.index.reaches(since) }

// Size returns the memory that the log and its index take.
func (l *Log) Size() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.size + l.index.size()
}

// change is what happens under the lock in one call.
type change struct {
	now     time.Time
	applied []Rule
	loss    Loss
}

func (l *Log) begin() *change {
	l.mu.Lock()
	return &change{now: l.opts.Now()}
}

// end publishes a change, releases the lock that begin took, and calls the hooks.
func (l *Log) end(c *change) {
	if c.applied != nil {
		l.publish()
	}
	l.mu.Unlock()
	if c.applied != nil {
		l.hooks.Applied(c.applied)
	}
	if c.loss != "" {
		l.hooks.Lost(c.loss)
	}
}

// Issue applies rules as this node's next entries, and returns the position of the last.
func (l *Log) Issue(rules ...Rule) Position {
	c := l.begin()
	defer l.end(c)
	if l.self == nil || l.mayBeRetired(l.self, c.now) {
		l.self = l.issuerOf(l.opts.Issuer())
	}
	i := l.self
	for _, rule := range rules {
		l.apply(c, i, entry{Rule: rule, sequence: i.applied + 1, at: c.now.UnixMilli()})
	}
	i.whole, i.active = i.applied, c.now
	l.journal.noteIssuer(i)
	return Position{i.id, i.applied}
}

// Doubt puts in doubt every object that the node has.
func (l *Log) Doubt(why Loss) {
	c := l.begin()
	defer l.end(c)
	l.doubt(c, c.now.UnixMilli(), why)
}

// doubt applies an entry for unknown purges, of which the last was issued at the given time.
func (l *Log) doubt(c *change, at int64, why Loss) {
	l.apply(c, &l.local, entry{Rule: Rule{Kind: missed}, at: at})
	if at > l.index.sparedUpTo(c.now) {
		c.loss = why
	}
}

func (l *Log) apply(c *change, i *issuer, e entry) {
	e.generation = l.generation + 1
	l.hold(i, e)
	l.index.add(e, c.now)
	l.journal.noteEntry(i, e)
	c.applied = append(c.applied, e.Rule)
}

func (l *Log) hold(i *issuer, e entry) {
	grown := i.entries.append(e, l.blockSize())
	l.size, l.grown = l.size+grown, l.grown+grown
	l.generation, i.applied = max(l.generation, e.generation), max(i.applied, e.sequence)
}

func (l *Log) blockSize() int { return min(4000, l.opts.Size/32) }

func (l *Log) find(id uint64) (int, bool) {
	return slices.BinarySearchFunc(l.issuers, id, func(i *issuer, id uint64) int { return cmp.Compare(i.id, id) })
}

// issuerOf returns an issuer, which it adds if need be.
func (l *Log) issuerOf(id uint64) *issuer {
	at, found := l.find(id)
	if !found {
		l.issuers = slices.Insert(l.issuers, at, &issuer{id: id})
	}
	return l.issuers[at]
}

func (l *Log) publish() {
	state := &State{Generation: l.generation, Vector: make(Vector, 0, len(l.issuers))}
	for _, i := range l.issuers {
		if i.whole > 0 {
			state.Vector = append(state.Vector, Position{i.id, i.whole})
		}
	}
	state.Digest = state.Vector.digest()
	l.state.Store(state)
}

// KnownTo returns the last generation here up to which a peer at theirs had
// applied everything. An object that was good at that peer is good as of then.
func (l *Log) KnownTo(theirs Vector) uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	known, droppedUpTo := l.generation, l.droppedByFirstRelease(theirs, l.opts.Now())
	for _, i := range l.issuers {
		switch have := theirs.sequenceOf(i.id); {
		case have >= i.applied, have == 0 && i.active.Before(droppedUpTo):
		case have < i.lost:
			known = min(known, i.lostGeneration-1)
		default:
			for e := range i.entries.after(have) {
				known = min(known, e.generation-1)
				break
			}
		}
	}
	return known
}
