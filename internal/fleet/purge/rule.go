// Package purge keeps the log of a fleet's purges, and says whether one of them covers an object.
//
// A purge does not look for its objects. It is indexed by what it names, and each
// object is checked against the index when it is next used. So a purge takes the
// same short time whatever it covers, and reaches objects that are still on their
// way from the origin or a peer.
//
// Across the fleet an entry is known by its issuer and a sequence number. On one node
// it also has a generation: its place in the order in which that node applied entries.
// Times travel as ages, so clocks need not agree.
//
// The index has an entry until this node's sweeps have checked every object against it.
// The log has it for longer, for the peers that lack it.
package purge

import (
	"time"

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

	// missed stands for purges that this node will never hear of. It is not sent to peers.
	missed Kind = 0x7f
)

// Rule is one purge. A soft one makes objects stale, and a hard one removes them.
type Rule struct {
	Kind  Kind
	Value string
	Soft  bool
}

// PathStart returns the rule that purges what begins with a resource, to the byte and not by whole
// segments. With no host in start it holds for any. If exact is set, nothing may follow in the resource.
func PathStart(start naming.Name, exact, soft bool) Rule {
	if exact {
		start += naming.Name(rune(naming.Scheme))
	}
	return Rule{Kind: Prefix, Value: startMark + string(start), Soft: soft}
}

// startMark begins the value of a rule that PathStart has made. No name contains it.
const startMark = "\x00"

// Verdict is what the purges since some generation have done to an object.
type Verdict struct {
	Gone bool
	// InDoubt says that there were purges which the log cannot check it against.
	InDoubt bool
	Stale   time.Time // when a soft purge made it so; zero if none did
}

// Loss is the reason why a node may have missed a purge, and so has to distrust all its objects.
type Loss string

// The losses.
const (
	MissedPurges Loss = "missed-purges" // no peer has them any more
	WrittenOff   Loss = "written-off"   // the fleet had stopped noting unsafe requests for it
	SweepOverrun Loss = "sweep-overrun" // purges came faster than its sweeps
	LogDamaged   Loss = "log-damaged"   // the disk had no whole copy of the log
)

// Losses returns all losses.
func Losses() []Loss { return []Loss{MissedPurges, WrittenOff, SweepOverrun, LogDamaged} }
