// Package purge keeps the log of a fleet's purges, and says whether an object has
// fallen to one.
//
// A purge does not look for its objects. It is indexed by what it names, and each
// object is checked against the index when it is next used. So a purge takes the
// same short time whatever it covers, and reaches objects that are still on their
// way from the origin or a peer.
//
// Nothing here compares clocks. Across the fleet an entry is known by its issuer
// and a sequence number. On one node it also has a generation: its place in the
// order in which that node applied entries.
package purge

import (
	"iter"
	"strings"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// Kind is what a rule selects objects by. The values travel between peers.
type Kind uint8

// The kinds of rule.
const (
	URL    Kind = iota + 1 // Value is a resource: all its schemes, variants and segments
	Prefix                 // Value is a prefix of names
	Tag
	All
)

// Rule is one purge. A soft one makes objects stale, and a hard one removes them.
type Rule struct {
	Kind  Kind
	Value string
	Soft  bool
}

// Tags yields the tags of a response, which are case-sensitive.
func Tags(h message.Header) iter.Seq[string] {
	return func(yield func(string) bool) {
		for name, value := range h.All() {
			separators := " \t"
			if message.SameName(name, "Cache-Tag") {
				separators = ","
			} else if !message.SameName(name, "Surrogate-Key") {
				continue
			}
			for tag := range strings.FieldsFuncSeq(value, func(r rune) bool { return strings.ContainsRune(separators, r) }) {
				tag = strings.Trim(tag, " \t")
				if tag != "" && !yield(tag) {
					return
				}
			}
		}
	}
}

// Verdict is what the purges since some generation have done to an object.
type Verdict struct {
	Gone  bool
	Stale time.Time // when a soft purge made it so; zero if none did
}

// ban is the latest purges of one URL, prefix or tag, by generation.
type ban struct {
	hard, soft uint64
	softAt     time.Time
}

func (v *Verdict) add(b ban, since uint64) {
	v.Gone = v.Gone || b.hard > since
	if b.soft > since && (v.Stale.IsZero() || b.softAt.Before(v.Stale)) {
		v.Stale = b.softAt
	}
}

// index finds the rules that cover an object. It is read without a lock, and
// written under the log's.
type index struct {
	exact    *xsync.Map[Rule, ban] // every kind but Prefix, with Soft unset
	prefixes *naming.Table[ban]
	latest   [All + 1]atomic.Uint64 // the generation of each kind's latest rule
}

func (x *index) get(r Rule) ban {
	if r.Kind == Prefix {
		b, _ := x.prefixes.Get(naming.Name(r.Value))
		return b
	}
	b, _ := x.exact.Load(Rule{Kind: r.Kind, Value: r.Value})
	return b
}

func (x *index) add(r Rule, generation uint64, now time.Time) {
	b := x.get(r)
	if r.Soft {
		b.soft, b.softAt = generation, now
	} else {
		b.hard = generation
	}
	if r.Kind == Prefix {
		x.prefixes.Set(naming.Name(r.Value), b)
	} else {
		x.exact.Store(Rule{Kind: r.Kind, Value: r.Value}, b)
	}
	x.latest[r.Kind].Store(generation)
}

// remove forgets a rule, unless it has been given again since.
func (x *index) remove(r Rule, generation uint64) {
	switch b := x.get(r); {
	case max(b.hard, b.soft) > generation:
	case r.Kind == Prefix:
		x.prefixes.Delete(naming.Name(r.Value))
	default:
		x.exact.Delete(Rule{Kind: r.Kind, Value: r.Value})
	}
}

func (x *index) check(name naming.Name, header message.Header, since uint64) (v Verdict) {
	if x.latest[All].Load() > since {
		v.add(x.get(Rule{Kind: All}), since)
	}
	if x.latest[URL].Load() > since {
		v.add(x.get(Rule{Kind: URL, Value: string(name.Resource())}), since)
	}
	if x.latest[Prefix].Load() > since {
		for _, b := range x.prefixes.Matches(name) {
			v.add(b, since)
		}
	}
	if x.latest[Tag].Load() > since {
		for tag := range Tags(header) {
			v.add(x.get(Rule{Kind: Tag, Value: tag}), since)
		}
	}
	return v
}
