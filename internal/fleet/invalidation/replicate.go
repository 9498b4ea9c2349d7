package invalidation

import (
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

const (
	// Each node compares its purge log with that of one peer every catchUpInterval, and with
	// catchUpPeers of them when membership changes.
	catchUpInterval = 500 * time.Millisecond
	catchUpPeers    = 3

	syncTimeout = 5 * time.Second
	maxSyncs    = 4 // messages in one exchange; two suffice unless purges keep coming
)

// Broadcast applies rules here and pushes them to every member. It returns the names of those
// that have not confirmed. They get the rules from whichever node they next compare logs with.
func (p *Purger) Broadcast(ctx context.Context, rules ...purge.Rule) (unconfirmed []string) {
	news, position := p.log.Issue(rules...)
	told := map[peer.Target]bool{}
	// A node that joins during a round can take an old object from one that has not
	// heard yet, so rounds go on until one finds nobody new.
	for {
		round := slices.DeleteFunc(p.cluster.Fleet().Members(), func(m cooperation.Member) bool {
			// A member that has failed counts, since it may only be cut off and still be serving.
			return m.Name == p.cluster.Name() || m.Status == cooperation.Left || told[cluster.TargetOf(m)]
		})
		if len(round) == 0 {
			slices.Sort(unconfirmed)
			return slices.Compact(unconfirmed)
		}
		confirmed := tasks.FanOut(round, func(m cooperation.Member) bool {
			if m.Status != cooperation.Alive {
				return false
			}
			theirs := p.exchange(ctx, m, news)
			return theirs != nil && theirs.Vector.Reaches(position)
		})
		for i, m := range round {
			told[cluster.TargetOf(m)] = true
			if !confirmed[i] {
				unconfirmed = append(unconfirmed, m.Name)
			}
		}
	}
}

// Replicate catches up with the fleet, which the node must have joined, and keeps doing so.
func (p *Purger) Replicate() {
	changed := tasks.NewSignal()
	p.cluster.OnChange(changed.Raise)
	p.catchUp(p.opts.Tasks.Context(), catchUpPeers)
	p.opts.Tasks.Every(10*time.Second, changed, func(ctx context.Context) { p.catchUp(ctx, catchUpPeers) })
	p.opts.Tasks.Every(catchUpInterval, nil, func(ctx context.Context) { p.catchUp(ctx, 1) })
}

// catchUp compares logs with some random peers, or with all while the disk waits for them.
func (p *Purger) catchUp(ctx context.Context, count int) {
	peers := slices.DeleteFunc(p.cluster.LivePeers(), func(m cooperation.Member) bool { return p.cluster.IsDown(m.Name) })
	if p.Ready() {
		rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
		peers = peers[:min(count, len(peers))]
	}
	answered, anyUpToDate := 0, false
	for _, theirs := range tasks.FanOut(peers, func(m cooperation.Member) *purge.Sync { return p.exchange(ctx, m, p.log.Hello()) }) {
		if theirs != nil {
			answered++
			anyUpToDate = anyUpToDate || !theirs.Behind
		}
	}
	if anyUpToDate {
		p.upToDate.Store(true)
	}
	if answered > 0 && p.disk != nil {
		p.disk.caughtUp(answered, len(p.cluster.Fleet().Members())-1, anyUpToDate)
	}
}

// Sync brings this node's log and a peer's to the same state.
func (p *Purger) Sync(ctx context.Context, with cooperation.Member) {
	p.exchange(ctx, with, p.log.Hello())
}

// exchange trades entries with a peer until neither lacks any. It returns the peer's last
// message, or nil if it sent none.
func (p *Purger) exchange(ctx context.Context, with cooperation.Member, ours purge.Sync) (theirs *purge.Sync) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	for range maxSyncs {
		payload, err := p.cluster.Call(ctx, with, peer.OpPurge, peer.Message{Payload: ours.Encode()})
		if err != nil {
			break
		}
		reply, err := purge.DecodeSync(payload)
		if err != nil {
			break
		}
		theirs, ours = &reply, p.log.Merge(reply)
		if !ours.HasEntries() {
			break
		}
	}
	return theirs
}

// ServeSync answers [peer.OpPurge].
func (p *Purger) ServeSync(payload []byte) ([]byte, error) {
	theirs, err := purge.DecodeSync(payload)
	if err != nil {
		return nil, err
	}
	reply := p.log.Merge(theirs)
	reply.Behind = !p.upToDate.Load()
	return reply.Encode(), nil
}
