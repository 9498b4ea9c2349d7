package strategy

import (
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// Site is the name of a site.
type Site = topology.Site

// Interest is a request for an object on its way between sites.
type Interest struct {
	Key   uint64
	Asker Site // where a client asked
	From  Site // the site before this one; "" at the asker
	Hops  int  // that it has come

	// Probe is set if it wants only a stored copy, and gives up at Target. Any other
	// interest is answered, by the origin if need be.
	Probe  bool
	Target Site
	// Explored is set once it has looked off the path, which it may do only once.
	Explored bool
	// Acknowledges is set if a hunt has gone before it, and chosen its source.
	Acknowledges bool
	Avoid        []Site // sites that have failed it

	// Rank is that of the last fetch which waits for it. See [Router.Enqueue].
	Rank int
}

// Data says how an object has come to a site.
type Data struct {
	Source     Site // that held it, or fetched it from the origin
	FromOrigin bool
	Hops       int // that it has come
}

// Hunt is a search for holders. It brings back their names, and no object.
type Hunt struct {
	ID     uint64
	Key    uint64
	From   Site // "" at the asker
	Hops   int
	Phase  Phase
	Forked bool // a site before this one has branch-cast it
}

// Phase is the way that a hunt is going.
type Phase uint8

// The phases of a hunt.
const (
	OnPath   Phase = iota // toward the origin
	ShortCut              // to a neighbour that has told of its copy
	Branch                // away from a fork
)

// Encode writes the interest for a peer.
func (in *Interest) Encode(w *wire.Writer) {
	w.Fixed(in.Key)
	w.Text(string(in.Asker))
	w.Text(string(in.From))
	w.Count(in.Hops)
	w.Bool(in.Probe)
	w.Text(string(in.Target))
	w.Bool(in.Explored)
	w.Bool(in.Acknowledges)
	EncodeSites(w, in.Avoid)
	w.Count(in.Rank)
}

// DecodeInterest reads what [Interest.Encode] wrote.
func DecodeInterest(r *wire.Reader) Interest {
	return Interest{
		Key: r.Fixed(), Asker: Site(r.Text()), From: Site(r.Text()), Hops: DecodeHops(r),
		Probe: r.Bool(), Target: Site(r.Text()), Explored: r.Bool(), Acknowledges: r.Bool(),
		Avoid: DecodeSites(r), Rank: DecodeHops(r),
	}
}

// Encode writes the hunt for a peer.
func (h *Hunt) Encode(w *wire.Writer) {
	w.Fixed(h.ID)
	w.Fixed(h.Key)
	w.Text(string(h.From))
	w.Count(h.Hops)
	w.Byte(byte(h.Phase))
	w.Bool(h.Forked)
}

// DecodeHunt reads what [Hunt.Encode] wrote.
func DecodeHunt(r *wire.Reader) Hunt {
	h := Hunt{ID: r.Fixed(), Key: r.Fixed(), From: Site(r.Text()), Hops: DecodeHops(r), Phase: Phase(r.Byte()), Forked: r.Bool()}
	r.Require(h.Phase <= Branch)
	return h
}

// EncodeSites writes a list of sites.
func EncodeSites(w *wire.Writer, sites []Site) {
	w.Count(len(sites))
	for _, site := range sites {
		w.Text(string(site))
	}
}

// DecodeSites reads what [EncodeSites] wrote.
func DecodeSites(r *wire.Reader) (sites []Site) {
	count := r.Count(1)
	r.Require(count <= topology.MaxSites)
	for range min(count, topology.MaxSites) {
		sites = append(sites, Site(r.Text()))
	}
	return sites
}

// DecodeHops reads a distance that was written as a count.
func DecodeHops(r *wire.Reader) int { return int(min(r.Uint(), offPath)) }
