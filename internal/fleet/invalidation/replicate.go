package invalidation

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/puzpuzpuz/xsync/v4"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/roster"
	"github.com/cairnproxy/cairn/internal/store/disk"
)

const (
	// Each node compares its purge log with that of one peer every catchUpInterval. When membership
	// changes, it does so with catchUpPeers of them, and with every one that is new to it.
	catchUpInterval = 500 * time.Millisecond
	catchUpPeers    = 3

	syncTimeout = 5 * time.Second
	maxSyncs    = 4 // messages in one exchange, but for pages; two suffice unless purges keep coming
)

// replicator keeps this node's purge log and its peers' alike. It holds the disk back until the
// node has the purges that were made while it was down.
type replicator struct {
	opts     Options
	sweepers *sweepers
	roster   *rosterKeeper
	replicas *xsync.Map[peer.Target, *replica]

	catchingUp sync.RWMutex // held to read by each round
	// upToDate is set once the node has missed no purge, and so can vouch for its log to others.
	upToDate atomic.Bool
}

func newReplicator(opts Options, sweepers *sweepers, roster *rosterKeeper) *replicator {
	r := &replicator{opts: opts, sweepers: sweepers, roster: roster, replicas: xsync.NewMap[peer.Target, *replica]()}
	if opts.Disk != nil && (!opts.Cluster.InFleet() || opts.Journal.State().Peers == 0) {
		opts.Disk.StartServing()
	}
	return r
}

func (r *replicator) diskIsShut() bool { return r.opts.Disk != nil && !r.opts.Disk.Serving() }

func (r *replicator) ready() bool { return r.roster.hasAsked.Load() && !r.diskIsShut() }

// start begins to compare logs with peers. It returns when the first round has ended, or after one
// second if the round takes longer.
func (r *replicator) start() {
	group, changed := r.opts.Tasks, tasks.NewSignal()
	r.opts.Cluster.OnChange(changed.Raise)
	first, done := context.WithTimeout(group.Context(), time.Second)
	defer done()
	group.Go(func(ctx context.Context) {
		r.catchUp(ctx, catchUpPeers)
		r.roster.hasAsked.Store(true)
		done()
		group.Every(10*time.Second, changed, func(ctx context.Context) { r.catchUp(ctx, catchUpPeers) })
		group.Every(catchUpInterval, nil, func(ctx context.Context) { r.catchUp(ctx, 1) })
	})
	group.Go(r.stopWaitingForPeers)
	<-first.Done()
}

// stopWaitingForPeers gives up on hearing of missed purges, since some node of a fleet has to
// be the first to start.
func (r *replicator) stopWaitingForPeers(ctx context.Context) {
	if !tasks.Sleep(ctx, r.opts.AloneAfter) {
		return
	}
	r.catchingUp.Lock() // waits for a round under way, which may have many pages to fetch
	defer r.catchingUp.Unlock()
	hasHeard := r.upToDate.Swap(true)
	if r.opts.Disk != nil && r.opts.Disk.StartServing() && !hasHeard {
		r.opts.Logger.Warn("no peer that stayed up has answered, so the disk is served without the purges that this node may have missed")
	}
}

// catchUp compares logs with some random peers, or with all while the disk waits for them.
func (r *replicator) catchUp(ctx context.Context, count int) {
	r.catchingUp.RLock()
	defer r.catchingUp.RUnlock()
	// Once all peers know of this node, they ask it about each unsafe request. The disk must not be
	// served before then.
	isKnown, peers := r.opts.Cluster.Fleet().Ready(), r.choosePeers(count)
	if len(peers) == 0 {
		return
	}
	if r.diskIsShut() {
		r.pull(ctx, peers, purge.Sync.WithoutLosses)
	}
	answered, anyUpToDate := 0, false
	for _, theirs := range r.pull(ctx, peers, nil) {
		if theirs != nil && !theirs.More {
			answered++
			anyUpToDate = anyUpToDate || !theirs.Behind
		}
	}
	if anyUpToDate {
		r.upToDate.Store(true)
	}
	if answered > 0 {
		r.roster.knowsFleet.Store(true)
	}
	if answered > 0 && r.opts.Disk != nil && isKnown {
		r.openDisk(ctx, answered, anyUpToDate)
	}
}

func (r *replicator) choosePeers(count int) (chosen []cooperation.Member) {
	peers, all := r.opts.Cluster.LivePeers(), r.diskIsShut()
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	for _, m := range peers {
		_, met := r.replicas.Load(cluster.TargetOf(m))
		if !r.opts.Cluster.IsDown(m.Name) && (all || len(chosen) < count || (!met && count > 1)) {
			chosen = append(chosen, m)
		}
	}
	return chosen
}

// pull gets all that some peers have, and returns their last messages. It asks one before the
// others, or each would send the same backlog.
func (r *replicator) pull(ctx context.Context, from []cooperation.Member, filter func(purge.Sync) purge.Sync) []*purge.Sync {
	ask := func(m cooperation.Member) *purge.Sync {
		return r.exchange(ctx, m, r.opts.Log.Hello(), plan{filter: filter, goOn: func(round int, theirs, ours purge.Sync) bool {
			// A peer that is more than a page behind pulls for itself.
			return theirs.More || (round < maxSyncs && ours.HasEntries() && !ours.More)
		}})
	}
	return append([]*purge.Sync{ask(from[0])}, tasks.FanOut(from[1:], ask)...)
}

// openDisk starts to serve the disk if the node can have missed no purge. The node has just got all
// the purges of some peers. That is enough if one of them has missed none itself, or if they are as
// many as the node had before it stopped. It then records the present number of peers for the next start.
func (r *replicator) openDisk(ctx context.Context, answered int, anyUpToDate bool) {
	before := int(r.opts.Journal.State().Peers)
	if anyUpToDate || answered >= before {
		r.opts.Disk.StartServing()
	}
	peers := min(len(r.roster.members())-1, math.MaxUint8)
	if peers != before && r.opts.Disk.Serving() {
		ctx, cancel := context.WithTimeout(ctx, catchUpInterval)
		defer cancel()
		r.opts.Journal.Change(ctx, func(s *disk.State) { s.Peers = uint8(peers) })
	}
}

// plan is how an exchange is to run.
type plan struct {
	lane   lane
	filter func(purge.Sync) purge.Sync // if set, it is applied to the peer's messages
	// goOn is given the peer's latest message, and this node's answer to that.
	goOn func(round int, theirs, ours purge.Sync) bool
}

// exchange trades entries with a peer, for as long as the plan says and either side gets further.
// It returns the peer's last message, or nil if the exchange broke off.
func (r *replicator) exchange(ctx context.Context, with cooperation.Member, ours purge.Sync, p plan) *purge.Sync {
	replica := r.replicaOf(with)
	var last purge.Sync
	for round := 1; ; round++ {
		ours.Hurried = p.lane == hurriedly
		theirs, err := r.send(ctx, with, ours)
		if err != nil {
			return nil
		}
		if round == 1 && !theirs.FirstRelease && theirs.Roster != r.roster.View().Digest && r.roster.exchange(ctx, with) != nil {
			return nil
		}
		replica.heard(theirs, p.lane)
		if p.filter != nil {
			theirs = p.filter(theirs)
		}
		progress := r.merge(ctx, theirs) || round == 1 || !theirs.SameProgress(last)
		last, ours = theirs, r.opts.Log.Answer(theirs)
		if !progress || !p.goOn(round, theirs, ours) {
			return &last
		}
	}
}

func (r *replicator) send(ctx context.Context, to cooperation.Member, ours purge.Sync) (purge.Sync, error) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	ours.Behind, ours.Roster = !r.upToDate.Load() || r.diskIsShut(), r.roster.View().Digest
	payload, err := r.opts.Cluster.Call(ctx, to, peer.OpPurge, peer.Message{Payload: ours.Encode()})
	if err != nil {
		return purge.Sync{}, err
	}
	return purge.DecodeSync(payload)
}

func (r *replicator) merge(ctx context.Context, theirs purge.Sync) (progress bool) {
	if theirs.HasEntries() {
		r.sweepers.awaitRoom(ctx)
	}
	return r.opts.Log.Merge(theirs)
}

// answer is the callee's side of an exchange.
func (r *replicator) answer(ctx context.Context, theirs purge.Sync) purge.Sync {
	if r.diskIsShut() {
		theirs = theirs.WithoutLosses()
	}
	r.merge(ctx, theirs)
	behind := !r.upToDate.Load()
	ours := r.opts.Log.Answer(theirs)
	if !theirs.Hurried {
		r.opts.awaitSynced(ctx)
	}
	ours.Behind, ours.Roster = behind, r.roster.View().Digest
	return ours
}

// confirmed returns a generation up to which every member has all entries. A node of the first
// release counts as having none, because it would not follow the retiring of issuers.
func (r *replicator) confirmed() uint64 {
	needsLog := func(a roster.Absentee) bool { return a.Persistent || !a.Stopped }
	// The absentees are read before and after the live members, since one may come or go meanwhile.
	wasNeeded := slices.ContainsFunc(r.roster.absentees(), needsLog)
	known, live := r.opts.Log.Generation(), map[peer.Target]bool{}
	for _, m := range r.opts.Cluster.LivePeers() {
		live[cluster.TargetOf(m)] = true
		var theirs purge.Vector
		if replica, met := r.replicas.Load(cluster.TargetOf(m)); met {
			theirs = replica.latest().Vector
		}
		known = min(known, r.opts.Log.KnownTo(theirs))
		if m.Protocol < cooperation.Protocol {
			known = 0
		}
	}
	r.replicas.DeleteMatching(func(target peer.Target, _ *replica) (remove, stop bool) { return !live[target], false })

	if wasNeeded || slices.ContainsFunc(r.roster.absentees(), needsLog) || (r.opts.Cluster.InFleet() && !r.upToDate.Load()) {
		return 0
	}
	return known
}
