package cooperation

import (
	"iter"
	"slices"
)

// Knowledge is what a node knows of its fleet. [Fleet] is the live kind.
type Knowledge interface {
	// Self returns this node's name.
	Self() string
	// Owners yields the owner of key on the ring, then its stand-ins in order.
	Owners(key uint64) iter.Seq[string]
	// Holders yields the other nodes that are said to hold key, likeliest first.
	Holders(key uint64) iter.Seq[Holder]
}

// Holder is a node that may hold an object, and the reason to think so.
type Holder struct {
	Node string
	By   Evidence
}

// Evidence is how a node came to know of a copy.
type Evidence uint8

// The kinds of evidence.
const (
	BySummary Evidence = iota + 1 // the holder's Bloom filter, which can err
	ByHint                        // a cache-route hint from the holder
)

// Interest is a request for an object that this node does not hold.
type Interest struct {
	Key   uint64
	Final bool     // it must not be handed to another owner, as when a peer sent it
	Avoid []string // nodes that are not answering
}

// Step is what a node does next with an [Interest].
type Step struct {
	Ask  string // the node to hand it to; if empty, explore and then go to the origin
	Keep Keep
}

// Keep says what a node does with an object as it passes through.
type Keep uint8

// The ways to keep an object.
const (
	KeepNothing Keep = iota
	KeepIfHot        // as a spare copy, if it is often asked for here
	KeepAlways       // in the content store, for as long as the evictor likes
)

// Strategy decides where a node looks for an object and who keeps a copy. It does
// no I/O.
type Strategy interface {
	// Next returns the next step. If the node to ask fails, it is added to the
	// interest's Avoid and Next is called again.
	Next(Knowledge, Interest) Step
	// Explore returns the nodes to probe, in order, before the origin is asked.
	Explore(Knowledge, Interest) []Holder
}

// Nearest keeps one copy in a site, at its owner on the ring, and has the owner
// look for a copy among its peers before it goes to the origin.
type Nearest struct{}

// maxProbes allows for one summary that is false or out of date.
const maxProbes = 2

// Next implements [Strategy]. A peer's request is never passed on: two nodes that
// each took the other for the owner would wait on each other.
func (Nearest) Next(k Knowledge, in Interest) Step {
	if !in.Final {
		for node := range k.Owners(in.Key) {
			if node == k.Self() {
				break
			}
			if !slices.Contains(in.Avoid, node) {
				return Step{Ask: node, Keep: KeepIfHot}
			}
		}
	}
	return Step{Keep: KeepAlways}
}

// Explore implements [Strategy].
func (Nearest) Explore(k Knowledge, in Interest) (probes []Holder) {
	for holder := range k.Holders(in.Key) {
		if !slices.Contains(in.Avoid, holder.Node) {
			if probes = append(probes, holder); len(probes) == maxProbes {
				break
			}
		}
	}
	return probes
}
