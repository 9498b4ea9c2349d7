package purge

import (
	"cmp"
	"slices"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// Position is a place in one issuer's entries.
type Position struct{ Issuer, Sequence uint64 }

// Vector says how far a node has applied each issuer's entries, in order of issuer.
type Vector []Position

// State is how far a log has got at one moment. It is immutable.
type State struct {
	Generation uint64
	Vector     Vector
	Digest     uint64 // equal on nodes that have applied the same entries
}

// Reaches reports whether a node at v has applied the entry at p.
func (v Vector) Reaches(p Position) bool { return v.sequenceOf(p.Issuer) >= p.Sequence }

func (v Vector) sequenceOf(issuer uint64) uint64 {
	i, found := slices.BinarySearchFunc(v, issuer, func(p Position, issuer uint64) int { return cmp.Compare(p.Issuer, issuer) })
	if !found {
		return 0
	}
	return v[i].Sequence
}

func (v Vector) digest() uint64 {
	if len(v) == 0 {
		return 0
	}
	var w wire.Writer
	v.Encode(&w)
	return xxhash.Sum64(w)
}

// Encode writes v for a peer.
func (v Vector) Encode(w *wire.Writer) {
	w.Count(len(v))
	for _, p := range v {
		w.Fixed(p.Issuer)
		w.Uint(p.Sequence)
	}
}

// DecodeVector reads what [Vector.Encode] wrote.
func DecodeVector(r *wire.Reader) (v Vector) {
	for i := range r.Count(9) {
		v = append(v, Position{r.Fixed(), r.Uint()})
		r.Require(i == 0 || v[i-1].Issuer < v[i].Issuer)
	}
	return v
}

// Sync is a message between two logs: how far the sender is, and entries that it
// believes the other lacks. Passing such messages back and forth until neither has
// entries leaves the logs equal.
type Sync struct {
	Vector Vector
	// Behind says that the sender has just started, and has yet to hear what it missed.
	Behind bool
	runs   []run

	// FirstRelease says that the message had none of the fields below.
	FirstRelease bool
	// More says that the entries did not all fit.
	More bool
	// Hurried asks for an answer that does not wait for the disk.
	Hurried bool
	// Roster is the digest of the sender's roster.
	Roster uint64

	resume     Vector // where the sender has got further than it vouches for
	retired    Position
	retiredFor time.Duration // with retired, the sender's horizon
}

// run is the entries of one issuer that follow a position.
type run struct {
	Position
	lost    bool          // the sender no longer holds those up to the position
	lostFor time.Duration // the age of the last of those
	silence time.Duration // since the issuer's latest entry
	owed    uint64        // see [issuer]
	entries []sentEntry
}

type sentEntry struct {
	Rule
	sequence uint64
	age      time.Duration
}

// last returns the sequence number that r reaches.
func (r run) last() uint64 {
	if len(r.entries) == 0 {
		return r.Sequence
	}
	return r.entries[len(r.entries)-1].sequence
}

// HasEntries reports whether s tells more than how far its sender is.
func (s Sync) HasEntries() bool { return len(s.runs) > 0 }

// SameProgress reports whether the sender of s had got no further than that of earlier.
func (s Sync) SameProgress(earlier Sync) bool {
	return slices.Equal(s.Vector, earlier.Vector) && slices.Equal(s.resume, earlier.resume)
}

// WithoutEntries returns the part of s that says how far its sender is.
func (s Sync) WithoutEntries() Sync {
	s.runs = nil
	return s
}

// WithoutLosses returns s without the notices of entries that the sender has dropped. A node ignores
// those while another peer may still have the entries.
func (s Sync) WithoutLosses() Sync {
	s.runs, s.retired = slices.Clone(s.runs), Position{}
	for i := range s.runs {
		s.runs[i].lost = false
	}
	return s
}

// Encode returns s as it is sent. It begins with all that the first release reads.
func (s Sync) Encode() []byte {
	var w wire.Writer
	s.Vector.Encode(&w)
	w.Bool(s.Behind)
	w.Count(len(s.runs))
	for _, r := range s.runs {
		w.Fixed(r.Issuer)
		w.Uint(r.Sequence)
		w.Bool(r.lost)
		w.Duration(r.silence)
		w.Count(len(r.entries))
		for _, e := range r.entries {
			w.Byte(byte(e.Kind))
			w.Bool(e.Soft)
			w.Text(e.Value)
		}
	}
	if !s.FirstRelease {
		s.encodeRest(&w)
	}
	return w
}

func (s Sync) encodeRest(w *wire.Writer) {
	w.Bool(s.More)
	w.Bool(s.Hurried)
	w.Fixed(s.Roster)
	s.resume.Encode(w)
	w.Fixed(s.retired.Issuer)
	w.Uint(s.retired.Sequence)
	w.Duration(s.retiredFor)
	for _, r := range s.runs {
		w.Duration(r.lostFor)
		w.Uint(r.owed)
		previous := r.Sequence
		for _, e := range r.entries {
			w.Uint(e.sequence - previous)
			w.Duration(e.age)
			previous = e.sequence
		}
	}
}

// DecodeSync reads what [Sync.Encode] wrote.
func DecodeSync(message []byte) (Sync, error) {
	r := wire.NewReader(message)
	s := Sync{Vector: DecodeVector(r), Behind: r.Bool()}
	for range r.Count(12) {
		next := run{Position: Position{r.Fixed(), r.Uint()}, lost: r.Bool(), silence: r.Duration()}
		next.lostFor = next.silence
		r.Require(next.Issuer != 0 && next.Sequence < maxNumber/2)
		for range r.Count(3) {
			rule := Rule{Kind: Kind(r.Byte()), Soft: r.Bool(), Value: r.Text()}
			if rule.Kind < URL || rule.Kind >= All {
				// A kind from a later version is safe only if taken to cover everything.
				rule = Rule{Kind: All, Soft: rule.Soft}
			}
			next.entries = append(next.entries, sentEntry{rule, next.last() + 1, next.silence})
		}
		s.runs = append(s.runs, next)
	}
	s.FirstRelease = !r.More()
	if !s.FirstRelease {
		s.decodeRest(r)
	}
	return s, r.Err()
}

func (s *Sync) decodeRest(r *wire.Reader) {
	s.More, s.Hurried, s.Roster, s.resume = r.Bool(), r.Bool(), r.Fixed(), DecodeVector(r)
	s.retired, s.retiredFor = Position{r.Fixed(), r.Uint()}, r.Duration()
	r.Require(s.retired.Sequence < maxNumber)
	for i := range s.runs {
		run := &s.runs[i]
		run.lostFor, run.owed = r.Duration(), r.Uint()
		r.Require(run.owed < maxNumber)
		previous := run.Sequence
		for j := range run.entries {
			step := r.Uint()
			r.Require(step > 0 && step < maxNumber-previous)
			previous += step
			run.entries[j].sequence, run.entries[j].age = previous, r.Duration()
		}
	}
}
