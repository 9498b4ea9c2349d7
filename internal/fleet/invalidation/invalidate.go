package invalidation

import (
	"context"
	"slices"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/roster"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/store"
)

// Invalidate purges a URL that an unsafe request may have changed (RFC 9111, 4.4). Most
// such requests are for URLs that were never cached, and cost the fleet no purge.
func (p *Purger) Invalidate(scheme, host, target string) {
	ctx := p.opts.Tasks.Context() // the origin has changed, whether or not the client stays
	var rules []purge.Rule
	for _, resource := range p.roster.namings().Resources(scheme, host, target) {
		if p.needsPurge(ctx, store.Key(resource)) {
			rules = append(rules, purge.Rule{Kind: purge.URL, Value: string(resource)})
		}
	}
	p.invalidate(ctx, rules)
}

// InvalidateGroups purges the groups that the response to an unsafe request names (RFC 9875, 3).
func (p *Purger) InvalidateGroups(scheme, host string, response message.Header) {
	var rules []purge.Rule
	for group := range purge.Groups(response, "Cache-Group-Invalidation") {
		for _, root := range p.roster.namings().Prefixes(scheme, host, "/") {
			rules = append(rules, purge.Rule{Kind: purge.Tag, Value: purge.GroupTag(root.Host(), group)})
		}
	}
	p.invalidate(p.opts.Tasks.Context(), rules)
}

func (p *Purger) invalidate(ctx context.Context, rules []purge.Rule) {
	if rules == nil {
		return
	}
	p.replicator.push(ctx, p.opts.Log.Issue(rules...), hurriedly)
	if p.opts.Journal != nil {
		p.opts.Journal.AwaitWritten(ctx)
	}
}

// needsPurge reports whether some reachable node may hold the object with this key. If none does, but
// some member could not be asked, the key goes into the next batch of purges for that member. A peer
// or the disk records the key too, in case this node crashes before it issues the batch.
func (p *Purger) needsPurge(ctx context.Context, key uint64) bool {
	c := p.opts.Cluster
	if p.leases.mayHave(key) {
		return true
	}
	if !c.InFleet() {
		return false
	}
	absentees := p.roster.absentees()
	s := search{cluster: c, key: key, mustNote: len(absentees) > 0 || len(c.Down()) > 0 || !p.roster.knowsFleet.Load()}
	s.askOwners(ctx, p.leases)
	if s.found == unsure {
		s.askEveryone(ctx)
	}
	// A member that has left during the search was not asked.
	absentees = append(slices.Clip(absentees), p.roster.absentees()...)
	s.mustNote = s.mustNote || len(absentees) > 0
	if s.found == nowhere && s.mustNote {
		s.findWitness(ctx)
	}

	cannotRead := func(a roster.Absentee) bool { return a.Protocol < cooperation.Protocol }
	switch {
	case s.found == held, slices.ContainsFunc(absentees, cannotRead):
		return true
	case s.mustNote:
		p.batcher.note(key)
		if !s.witnessed && p.notes != nil {
			p.notes.keep(ctx, key)
		}
	case p.roster.WriteOff():
		p.roster.announce(ctx)
	}
	return false
}

// presence is what a node can say of an object.
type presence uint8

const (
	nowhere presence = iota
	unsure           // another node of the site may have it
	held
)

// search asks the fleet whether it has an object.
type search struct {
	cluster *cluster.Cluster
	key     uint64

	found     presence
	asked     []string
	mustNote  bool // some member cannot be asked
	witnessed bool // a peer has noted the key
}

// askOwners asks the key's owner at each site, which can usually answer for its whole site.
func (s *search) askOwners(ctx context.Context, own *leases) {
	var owners []cooperation.Member
	fleet := s.cluster.Fleet()
	for _, site := range s.cluster.Graph().Sites() {
		switch owner, known := fleet.Member(fleet.Ring(string(site)).Owner(s.key)); {
		case !known:
			s.found = max(s.found, unsure)
		case owner.Name == s.cluster.Name():
			s.found = max(s.found, own.inSite(s.key))
		default:
			owners = append(owners, owner)
		}
	}
	if s.found != held {
		s.ask(ctx, owners, question{key: s.key, note: s.mustNote})
	}
}

func (s *search) askEveryone(ctx context.Context) {
	s.found = nowhere
	unasked := slices.DeleteFunc(s.cluster.LivePeers(), func(m cooperation.Member) bool { return slices.Contains(s.asked, m.Name) })
	s.ask(ctx, unasked, question{key: s.key, onlyOwn: true})
}

// findWitness has a peer put the key into its own batch too, unless one has done so, so that the purge
// survives a crash of this node.
func (s *search) findWitness(ctx context.Context) {
	const maxTries = 2
	for try := uint64(0); try < maxTries && !s.witnessed && s.found == nowhere; try++ {
		peers := slices.DeleteFunc(s.cluster.LivePeers(), func(m cooperation.Member) bool {
			return m.Protocol < cooperation.Protocol || s.cluster.IsDown(m.Name)
		})
		if len(peers) == 0 {
			return
		}
		i := (s.key + try) % uint64(len(peers))
		s.ask(ctx, peers[i:i+1], question{key: s.key, onlyOwn: true, note: true})
	}
}

func (s *search) ask(ctx context.Context, members []cooperation.Member, q question) {
	ctx, cancel := context.WithTimeout(ctx, s.cluster.ProbeCallTimeout())
	defer cancel()
	for i, reply := range s.cluster.CallAll(ctx, members, peer.OpInvalidate, q.encode()) {
		found, current := decodePresence(reply.Payload), members[i].Protocol >= cooperation.Protocol
		switch {
		case reply.Err == nil:
			s.witnessed = s.witnessed || (q.note && found == nowhere && current)
		case !current: // an older node cannot read a batch, so it needs a purge by URL
			found = held
		case q.onlyOwn:
			s.mustNote = true
		default:
			found, s.mustNote = unsure, true
		}
		s.found, s.asked = max(s.found, found), append(s.asked, reply.From)
	}
}

// question is the payload of [peer.OpInvalidate]. The first release sends and reads only the key.
type question struct {
	key     uint64
	onlyOwn bool // the callee is to answer for itself, and not for its site
	note    bool // it is to note the key, if it has no such object
}

func (q question) encode() []byte {
	var w wire.Writer
	w.Fixed(q.key)
	w.Bool(q.onlyOwn)
	w.Bool(q.note)
	return w
}

// encode writes two flags, of which the first release reads one.
func (p presence) encode() []byte {
	var w wire.Writer
	w.Bool(p != nowhere)
	w.Bool(p == unsure)
	return w
}

func decodePresence(payload []byte) presence {
	switch r := wire.NewReader(payload); {
	case !r.Bool():
		return nowhere
	case r.Bool():
		return unsure
	}
	return held
}

// ServeInvalidate answers [peer.OpInvalidate].
func (p *Purger) ServeInvalidate(payload []byte) []byte {
	r, found := wire.NewReader(payload), nowhere
	q := question{key: r.Fixed(), onlyOwn: r.Bool(), note: r.Bool()}
	switch {
	case !q.onlyOwn:
		found = p.leases.inSite(q.key)
	case p.leases.mayHave(q.key):
		found = held
	}
	if q.note && found == nowhere {
		p.batcher.note(q.key)
	}
	return found.encode()
}
