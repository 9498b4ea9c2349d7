// Package placement decides which node of a site looks after an object. Between
// sites, package strategy decides.
package placement

import (
	"iter"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
)

// Knowledge is what a node knows of its site. [cooperation.Fleet] is the live kind.
type Knowledge interface {
	Self() string
	Owners(key uint64) iter.Seq[string]
	Holders(key uint64) iter.Seq[cooperation.Holder]
}

// Want is a request for an object that this node does not hold.
type Want struct {
	Key   uint64
	Final bool     // it must not be handed to another owner, as when a peer sent it
	Avoid []string // nodes that are not answering
}

// Rule decides whom a node asks within its site. It does no I/O.
type Rule interface {
	// Owner returns the node to hand the request to, or "" if it is this node's to
	// fetch. If that node fails, it is added to Avoid and Owner is called again.
	Owner(Knowledge, Want) string
	// Explore returns the nodes to probe, in order, before the request leaves the site.
	Explore(Knowledge, Want) []cooperation.Holder
}

// ByRing keeps one copy in a site, at its owner on the ring, and has the owner look
// for a copy among its peers before it goes further.
type ByRing struct{}

// maxProbes allows for one summary that is false or out of date.
const maxProbes = 2

// Owner implements [Rule]. A peer's request is never passed on: two nodes that each
// took the other for the owner would wait on each other.
func (ByRing) Owner(k Knowledge, want Want) string {
	if want.Final {
		return ""
	}
	for node := range k.Owners(want.Key) {
		if node == k.Self() {
			break
		}
		if !slices.Contains(want.Avoid, node) {
			return node
		}
	}
	return ""
}

// Explore implements [Rule].
func (ByRing) Explore(k Knowledge, want Want) (probes []cooperation.Holder) {
	for holder := range k.Holders(want.Key) {
		if !slices.Contains(want.Avoid, holder.Node) {
			probes = append(probes, holder)
			if len(probes) == maxProbes {
				break
			}
		}
	}
	return probes
}
