package invalidation

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

// lane says whether a peer confirms entries once they are in force, or only once they are on its disk.
// Each lane has one exchange with a peer at a time, which carries all that has been issued meanwhile.
type lane uint8

const (
	hurriedly lane = iota // the entries are in force there
	durably               // they are on its disk too, if it has one
)

// replica is what this node knows of one peer's log.
type replica struct {
	lanes [durably + 1]*semaphore.Weighted

	mu        sync.Mutex
	last      *purge.Sync // nil until the peer has answered
	confirmed [durably + 1]purge.Vector
}

func (r *replicator) replicaOf(m cooperation.Member) *replica {
	known, _ := r.replicas.LoadOrCompute(cluster.TargetOf(m), func() (*replica, bool) {
		return &replica{lanes: [...]*semaphore.Weighted{semaphore.NewWeighted(1), semaphore.NewWeighted(1)}}, false
	})
	return known
}

func (r *replica) heard(theirs purge.Sync, on lane) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last, r.confirmed[hurriedly], r.confirmed[on] = new(theirs.WithoutEntries()), theirs.Vector, theirs.Vector
}

func (r *replica) latest() (theirs purge.Sync) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.last != nil {
		theirs = *r.last
	}
	return theirs
}

// opening returns the first message of a push: this node's new entries if the peer's position is
// known, and otherwise a hello.
func (r *replica) opening(log *purge.Log) purge.Sync {
	r.mu.Lock()
	last := r.last
	r.mu.Unlock()
	if last == nil {
		return log.Hello()
	}
	return log.News(*last)
}

func (r *replica) has(position purge.Position, on lane) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.confirmed[on].Reaches(position)
}

// push takes this node's entries up to a position to every member. It returns the names of those
// that have not confirmed them.
func (r *replicator) push(ctx context.Context, position purge.Position, on lane) (unconfirmed []string) {
	told := map[peer.Target]bool{}
	// A node that joins during a round can take an old object from one that has not
	// heard yet, so rounds go on until one finds nobody new.
	for {
		absentees := r.roster.absentees()
		round := slices.DeleteFunc(r.opts.Cluster.LivePeers(), func(m cooperation.Member) bool { return told[cluster.TargetOf(m)] })
		if len(round) == 0 {
			for _, a := range slices.Concat(absentees, r.roster.absentees()) {
				if a.Pending && !told[cluster.TargetOf(a.Member)] {
					unconfirmed = append(unconfirmed, a.Name)
				}
			}
			slices.Sort(unconfirmed)
			return slices.Compact(unconfirmed)
		}
		for i, confirmed := range tasks.FanOut(round, func(m cooperation.Member) bool { return r.pushTo(ctx, m, position, on) }) {
			told[cluster.TargetOf(round[i])] = true
			if !confirmed {
				unconfirmed = append(unconfirmed, round[i].Name)
			}
		}
	}
}

func (r *replicator) pushTo(ctx context.Context, m cooperation.Member, position purge.Position, on lane) (confirmed bool) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	replica := r.replicaOf(m)
	if replica.lanes[on].Acquire(ctx, 1) != nil {
		return false
	}
	defer replica.lanes[on].Release(1)
	if replica.has(position, on) {
		return true
	}
	theirs := r.exchange(ctx, m, replica.opening(r.opts.Log), plan{lane: on, goOn: func(_ int, theirs, _ purge.Sync) bool {
		return !theirs.Vector.Reaches(position)
	}})
	return theirs != nil && theirs.Vector.Reaches(position)
}

// level trades entries with a peer until neither lacks any.
func (r *replicator) level(ctx context.Context, m cooperation.Member) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	turn := r.replicaOf(m).lanes[hurriedly]
	if turn.Acquire(ctx, 1) != nil {
		return
	}
	defer turn.Release(1)
	r.exchange(ctx, m, r.opts.Log.Hello(), plan{goOn: func(round int, theirs, ours purge.Sync) bool {
		return theirs.More || ours.More || (round < maxSyncs && ours.HasEntries())
	}})
}
