package purge

import (
	"hash/maphash"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

const (
	// keyWeight is about what a key takes in a map, with the map's spare room.
	keyWeight = 48
	// clockMargin covers what an object's age may lose on its way: a slow origin, and hops between peers.
	clockMargin = time.Minute

	// byFingerprint is the kind under which the keys of a batch are indexed.
	byFingerprint = All + 1
	// byStart is the kind under which the rules of [PathStart] are indexed.
	byStart = All + 2
)

// index finds the rules that cover an object. It keeps only their hashes: a collision would purge
// one object too many. Go's maps never shrink, so it is a list of them, and forgets a whole one at a time.
type index struct {
	seed      maphash.Seed
	chunkSize int
	tagger    Tagger
	// emptyAt is when the node began with no objects, or zero if it had a disk's.
	emptyAt time.Time

	mu     sync.RWMutex
	chunks []*chunk // the oldest first
	floor  uint64   // entries up to this generation may have been forgotten
}

type chunk struct {
	bans   map[uint64]ban
	weight int
	last   uint64    // the generation of its latest entry
	filled time.Time // zero while it takes more

	kinds         [byStart + 1][2]bool // which kinds of rule it has, hard and soft
	longestPrefix int
	missed        ban
}

// ban is the latest purge of one URL, prefix or tag.
type ban struct {
	generation uint64
	at         int64 // Unix milliseconds
}

func (b ban) later(e entry) ban { return ban{max(b.generation, e.generation), max(b.at, e.at)} }

func softness(soft bool) int {
	if soft {
		return 1
	}
	return 0
}

// keyOf tells apart the rules whose values have one hash.
func keyOf(kind Kind, soft bool, hash uint64) uint64 {
	const odd = 0x9e3779b97f4a7c15
	return hash + (2*uint64(kind)+uint64(softness(soft)))*odd
}

func (x *index) add(e entry, now time.Time) {
	x.mu.Lock()
	defer x.mu.Unlock()
	if len(x.chunks) == 0 || !x.chunks[len(x.chunks)-1].filled.IsZero() {
		x.chunks = append(x.chunks, &chunk{bans: map[uint64]ban{}})
	}
	c := x.chunks[len(x.chunks)-1]
	set := func(kind Kind, value string) {
		key := keyOf(kind, e.Soft, maphash.String(x.seed, value))
		c.bans[key], c.kinds[kind][softness(e.Soft)] = c.bans[key].later(e), true
		// A repeat adds no key, but the log has to keep it until the sweeps have passed it.
		c.weight += keyWeight + len(value)
	}
	switch {
	case e.Kind == missed:
		c.missed = c.missed.later(e)
	case e.IsBatch():
		for fingerprint := range e.fingerprints {
			set(byFingerprint, fingerprint)
		}
	case e.Kind == Prefix && strings.HasPrefix(e.Value, startMark):
		set(byStart, e.Value[len(startMark):])
	default:
		set(e.Kind, e.Value)
	}
	if e.Kind == Prefix {
		c.longestPrefix = max(c.longestPrefix, len(e.Value))
	}
	c.last = max(c.last, e.generation)
	if c.weight >= x.chunkSize {
		c.filled = now
	}
}

// Object is what the index needs to know of a cached response.
type Object struct {
	Name   naming.Name
	Header message.Header
	Born   time.Time // when its age was zero
}

// check is one search of the index.
type check struct {
	Object
	since uint64
	// sparedUpTo is the time of the latest purge that is too old to concern the object.
	sparedUpTo int64
	verdict    Verdict
}

func (x *index) check(o Object, since uint64) Verdict {
	c := check{Object: o, since: since, sparedUpTo: x.sparedUpTo(o.Born)}
	x.mu.RLock()
	defer x.mu.RUnlock()
	c.verdict.InDoubt = since < x.floor
	for _, chunk := range x.chunks {
		if chunk.last > since {
			c.search(chunk, x.seed, x.tagger)
		}
	}
	return c.verdict
}

// sparedUpTo returns the time up to which purges do not apply to an object that was born at the given
// time. A node may hear of an old purge at any time, and that must not remove newer objects. Only
// purges from before the node started count as old, so the usual purge depends on no clock.
func (x *index) sparedUpTo(born time.Time) int64 {
	return min(x.emptyAt.UnixMilli(), born.UnixMilli()) - clockMargin.Milliseconds()
}

func (c *check) isCoveredBy(b ban) bool { return b.generation > c.since && b.at > c.sparedUpTo }

func (c *check) search(in *chunk, seed maphash.Seed, tagger Tagger) {
	has := func(kind Kind) bool { return in.kinds[kind] != [2]bool{} }
	c.verdict.InDoubt = c.verdict.InDoubt || c.isCoveredBy(in.missed)
	if has(All) {
		c.lookUp(in, All, maphash.String(seed, ""))
	}
	if has(URL) {
		c.lookUp(in, URL, maphash.String(seed, string(c.Name.Resource())))
	}
	if has(byFingerprint) {
		fingerprint := fingerprintOf(KeyOf(c.Name.Resource()))
		c.lookUp(in, byFingerprint, maphash.Bytes(seed, fingerprint[:]))
	}
	if has(Prefix) {
		c.searchPrefixes(in, seed, Prefix, c.Name)
	}
	if has(byStart) {
		c.searchPrefixes(in, seed, byStart, c.Name)
		c.searchPrefixes(in, seed, byStart, c.Name[max(strings.IndexByte(string(c.Name), byte(naming.Path)), 0):])
	}
	if has(Tag) {
		tagger.eachTag(&c.Object, func(tag string) { c.lookUp(in, Tag, maphash.String(seed, tag)) })
	}
}

func (c *check) searchPrefixes(in *chunk, seed maphash.Seed, kind Kind, name naming.Name) {
	var hash maphash.Hash
	hash.SetSeed(seed)
	for end := 1; end <= min(len(name), in.longestPrefix); end++ {
		_ = hash.WriteByte(name[end-1]) // it never fails
		if kind == byStart || name.HasPrefix(name[:end]) {
			c.lookUp(in, kind, hash.Sum64())
		}
	}
}

func (c *check) lookUp(in *chunk, kind Kind, hash uint64) {
	if in.kinds[kind][0] && c.isCoveredBy(in.bans[keyOf(kind, false, hash)]) {
		c.verdict.Gone = true
	}
	if !in.kinds[kind][1] {
		return
	}
	b := in.bans[keyOf(kind, true, hash)]
	if at := time.UnixMilli(b.at); c.isCoveredBy(b) && (c.verdict.Stale.IsZero() || at.Before(c.verdict.Stale)) {
		c.verdict.Stale = at
	}
}

// weightAfter returns the weight of the full chunks that have entries after a generation.
func (x *index) weightAfter(generation uint64) (weight int) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for _, c := range x.chunks {
		if c.last > generation && !c.filled.IsZero() {
			weight += c.weight
		}
	}
	return weight
}

// forget drops the oldest chunks for as long as may returns true. may is given the chunk, and the
// weight of all full chunks that are left. The latest full chunk always stays, for peers that are a
// moment behind. forget returns the new floor.
func (x *index) forget(may func(c *chunk, weight int) bool) uint64 {
	weight := x.weightAfter(0)
	x.mu.Lock()
	defer x.mu.Unlock()
	for len(x.chunks) > 2 && may(x.chunks[0], weight) {
		x.floor, weight = max(x.floor, x.chunks[0].last), weight-x.chunks[0].weight
		x.chunks = slices.Delete(x.chunks, 0, 1)
	}
	return x.floor
}

func (x *index) reaches(generation uint64) bool {
	x.mu.RLock()
	defer x.mu.RUnlock()
	return generation >= x.floor
}

func (x *index) size() (bytes int) {
	x.mu.RLock()
	defer x.mu.RUnlock()
	for _, c := range x.chunks {
		bytes += keyWeight * len(c.bans)
	}
	return bytes
}

// KeyOf returns the key of a resource, by which it is stored and placed on the ring.
func KeyOf(resource naming.Name) uint64 { return xxhash.Sum64String(string(resource)) }
