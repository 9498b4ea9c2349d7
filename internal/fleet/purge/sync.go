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
}

// run is the entries of one issuer that follow a position.
type run struct {
	Position
	lost    bool          // the sender no longer holds those up to the position
	silence time.Duration // since the issuer's latest entry
	rules   []Rule
}

// HasEntries reports whether s tells more than how far its sender is.
func (s Sync) HasEntries() bool { return len(s.runs) > 0 }

// Encode returns s as it is sent.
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
		w.Count(len(r.rules))
		for _, rule := range r.rules {
			w.Byte(byte(rule.Kind))
			w.Bool(rule.Soft)
			w.Text(rule.Value)
		}
	}
	return w
}

// DecodeSync reads what [Sync.Encode] wrote.
func DecodeSync(message []byte) (Sync, error) {
	r := wire.NewReader(message)
	s := Sync{Vector: DecodeVector(r), Behind: r.Bool()}
	for range r.Count(12) {
		next := run{Position: Position{r.Fixed(), r.Uint()}, lost: r.Bool(), silence: r.Duration()}
		r.Require(next.Sequence < 1<<62)
		for range r.Count(3) {
			rule := Rule{Kind: Kind(r.Byte()), Soft: r.Bool(), Value: r.Text()}
			if rule.Kind < URL || rule.Kind >= All {
				// A kind from a later version is safe only if taken to cover everything.
				rule = Rule{Kind: All, Soft: rule.Soft}
			}
			next.rules = append(next.rules, rule)
		}
		s.runs = append(s.runs, next)
	}
	return s, r.Err()
}
