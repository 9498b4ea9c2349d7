package invalidation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/roster"
)

// probeAfter is how long a member without a disk is absent before its peer port is tried. If that
// refuses connections, the process has ended, and its objects with it.
const probeAfter = 10 * time.Second

// rosterKeeper keeps the roster true to gossip, to this node's routes, and to its peers' rosters.
type rosterKeeper struct {
	*roster.Roster
	opts    Options
	changed tasks.Signal

	observing sync.Mutex
	observed  atomic.Uint64 // the generation of membership that the roster has seen
	parsed    atomic.Pointer[parsedNamings]

	merging    sync.Mutex
	formerName string // under which the disk was last used, until that is forgotten
	saved      atomic.Uint64
	// hasAsked is set once the node has finished its first round of exchanges with peers. Until then,
	// if the node began with no objects, a write-off that it hears of concerns an earlier process of
	// the same name.
	hasAsked atomic.Bool
	// knowsFleet is set once some peer has answered. Until then there may be members that the roster lacks.
	knowsFleet atomic.Bool
}

func startRosterKeeper(opts Options) *rosterKeeper {
	k := &rosterKeeper{opts: opts, changed: tasks.NewSignal()}
	k.hasAsked.Store(!opts.Cluster.InFleet())
	k.Roster = roster.New(roster.Options{Self: opts.Cluster.Name(), Now: opts.Now, Changed: k.changed.Raise})
	if opts.Dir != nil {
		k.load()
		opts.Tasks.Every(time.Minute, k.changed, k.save)
	}
	k.observe()

	membership := tasks.NewSignal()
	opts.Cluster.OnChange(membership.Raise)
	opts.Tasks.Every(time.Second, membership, func(context.Context) {
		k.observe()
		k.forgetFormerName()
	})
	opts.Tasks.Every(time.Second, nil, k.probe)
	return k
}

func (k *rosterKeeper) observe() {
	k.observing.Lock()
	defer k.observing.Unlock()
	generation := k.opts.Cluster.Generation()
	k.UseNaming(k.opts.Routes.Naming().String())
	if k.opts.Cluster.InFleet() {
		k.Observe(k.opts.Cluster.Fleet().Members())
	}
	k.observed.Store(generation)
}

// absentees returns the members that gossip does not hold to be alive, and that may come back with old objects.
func (k *rosterKeeper) absentees() []roster.Absentee {
	if !k.opts.Cluster.InFleet() {
		return nil
	}
	if k.observed.Load() != k.opts.Cluster.Generation() {
		k.observe()
	}
	return k.View().Absentees
}

func (k *rosterKeeper) probe(ctx context.Context) {
	due := slices.DeleteFunc(slices.Clone(k.absentees()), func(a roster.Absentee) bool { return !a.Pending || a.Persistent || a.For < probeAfter })
	rand.Shuffle(len(due), func(i, j int) { due[i], due[j] = due[j], due[i] })
	const maxProbes = 16
	for i, refuses := range tasks.FanOut(due[:min(len(due), maxProbes)], func(a roster.Absentee) bool { return k.opts.Cluster.Refuses(ctx, a.Member) }) {
		if refuses {
			k.opts.Logger.Info("a failed member's process has ended, so purges no longer wait for it", "member", due[i].Name)
			k.NoteStopped(due[i].Name)
		}
	}
}

// members returns those that gossip lists and that are not forgotten, and the absentees that it does not list.
func (k *rosterKeeper) members() []cooperation.Member {
	absentees := k.absentees()
	members := slices.DeleteFunc(k.opts.Cluster.Fleet().Members(), func(m cooperation.Member) bool {
		return m.Status != cooperation.Alive && k.IsForgotten(m.Name)
	})
	for _, a := range absentees {
		at, listed := slices.BinarySearchFunc(members, a.Name, func(m cooperation.Member, name string) int { return cmp.Compare(m.Name, name) })
		if !listed && (a.Persistent || a.Pending) {
			members = slices.Insert(members, at, a.Member)
		}
	}
	return members
}

// exchange makes this node's roster and a peer's alike.
func (k *rosterKeeper) exchange(ctx context.Context, with cooperation.Member) error {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	theirs, err := k.opts.Cluster.Call(ctx, with, peer.OpRoster, peer.Message{Payload: k.Encode()})
	if err != nil {
		return err
	}
	return k.merge(theirs)
}

// announce takes the roster to every peer, and returns the names of those that it has not reached.
func (k *rosterKeeper) announce(ctx context.Context) (unreached []string) {
	peers := k.opts.Cluster.LivePeers()
	for i, reached := range tasks.FanOut(peers, func(m cooperation.Member) bool {
		return m.Protocol >= cooperation.Protocol && k.exchange(ctx, m) == nil
	}) {
		if !reached {
			unreached = append(unreached, peers[i].Name)
		}
	}
	return unreached
}

// merge takes in a peer's roster, from which this node may learn that it has been written off.
func (k *rosterKeeper) merge(theirs []byte) error {
	k.merging.Lock()
	defer k.merging.Unlock()
	caughtUp := k.diskHasCaughtUp()
	writeOffs := func() uint64 {
		count := k.WriteOffs(k.opts.Cluster.Name())
		if !caughtUp { // later write-offs of the former name are for requests that this node was asked about
			count += k.WriteOffs(k.formerName)
		}
		return count
	}
	before, isNew := writeOffs(), !k.hasAsked.Load() && (k.opts.Dir == nil || k.opts.Dir.IsNew)
	if err := k.Merge(theirs); err != nil {
		return err
	}
	if writeOffs() > before && !isNew {
		k.opts.Log.Doubt(purge.WrittenOff)
	}
	k.observe()
	return nil
}

func (k *rosterKeeper) diskHasCaughtUp() bool {
	return k.opts.Disk != nil && k.opts.Disk.Serving() && k.hasAsked.Load() && (k.knowsFleet.Load() || k.opts.Journal.State().Peers == 0)
}

// forgetFormerName removes from the roster the name under which the disk was last used, once the disk
// has caught up under the new name.
func (k *rosterKeeper) forgetFormerName() {
	k.merging.Lock()
	defer k.merging.Unlock()
	if k.formerName != "" && k.diskHasCaughtUp() && !errors.Is(k.Forget(k.formerName), roster.ErrAlive) {
		k.formerName = ""
	}
}

// ServeRoster answers [peer.OpRoster].
func (p *Purger) ServeRoster(payload []byte) ([]byte, error) {
	if err := p.roster.merge(payload); err != nil {
		return nil, err
	}
	return p.roster.Encode(), nil
}

// Members returns the members by name: those that gossip lists, and the absent ones that only the
// roster remembers.
func (p *Purger) Members() []cooperation.Member { return p.roster.members() }

// Forget has the fleet wait no longer for a member. It returns the names of those that have yet to hear of it.
func (p *Purger) Forget(ctx context.Context, name string) (unreached []string, err error) {
	p.roster.observe()
	if err := p.roster.Forget(name); err != nil {
		return nil, fmt.Errorf("cannot forget %q: %w", name, err)
	}
	p.opts.Logger.Info("member forgotten", "member", name)
	return p.roster.announce(ctx), nil
}

// RoutesChanged tells the fleet how this node now names objects, so that any node's purges reach them.
func (p *Purger) RoutesChanged(ctx context.Context) {
	before := p.roster.View().Digest
	p.roster.observe()
	if p.roster.View().Digest != before || len(p.roster.View().Namings) > 1 {
		p.roster.announce(ctx)
	}
}
