package cooperation

import (
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
)

const (
	// repairInterval is the least time between two pulls from one peer, but for
	// changes of membership.
	repairInterval = time.Second
	pullTimeout    = 5 * time.Second
	// strangerPatience is how long a node waits for a peer to list it. It is longer than the time for
	// which peers list the node's previous process after a crash.
	strangerPatience = 20 * time.Second
)

// pullDue pulls the summaries that are behind, and one more at random, in case
// the last beacon of some peer was lost.
func (f *Fleet) pullDue(context.Context) {
	v := f.view.Load()
	if r := v.replicas[v.members[rand.IntN(len(v.members))].Name]; r != nil {
		r.markBehind()
	}
	for name, r := range v.replicas {
		sequence, claimed := r.beginPull()
		if !claimed {
			continue
		}
		member, _ := v.member(name)
		f.tasks.Go(func(ctx context.Context) {
			ctx, cancel := context.WithTimeout(ctx, strangerPatience)
			defer cancel()
			err := f.pullUntilKnown(ctx, member, sequence)
			if err != nil {
				f.cfg.Logger.Debug("cannot pull a summary", "member", name, "cause", err)
			}
			r.endPull(err == nil)
		})
	}
}

// Sync pulls every peer's summary now. They are otherwise up to a second or two behind.
func (f *Fleet) Sync(ctx context.Context) (err error) {
	v := f.view.Load()
	for name, r := range v.replicas {
		member, _ := v.member(name)
		err = errors.Join(err, f.pullUntilKnown(ctx, member, r.reached()))
	}
	return err
}

// pullUntilKnown pulls again for as long as the member has not heard of this node.
// So a node that is ready is on every ring, and has its peers' summaries as they
// were when they stopped fetching what it now owns.
func (f *Fleet) pullUntilKnown(ctx context.Context, from Member, sequence uint64) error {
	for tries := 1; ; tries++ {
		b, err := f.pull(ctx, from, sequence)
		if err != nil {
			return err
		}
		f.learn(b, byPull)
		if !b.toStranger || f.ready.Load() {
			return nil
		}
		if tries%10 == 0 { // the peer has missed the gossip of this node's joining, which is not repeated soon
			_ = f.join(from.Gossip) // the next pull shows how it went
		}
		sequence = b.update.to
		if !tasks.Sleep(ctx, 50*time.Millisecond) {
			return ctx.Err()
		}
	}
}

// pull asks a member for its hints, and the changes to its summary since sequence.
func (f *Fleet) pull(ctx context.Context, from Member, sequence uint64) (beacon, error) {
	ctx, cancel := context.WithTimeout(ctx, pullTimeout)
	defer cancel()
	var request wire.Writer
	request.Fixed(from.epoch)
	request.Uint(sequence)
	request.Fixed(f.self.epoch)
	reply, err := f.cfg.Pull(ctx, from, request)
	if err != nil {
		return beacon{}, err
	}
	b, err := decodeBeacon(reply)
	if err == nil && (b.node != from.Name || b.epoch != from.epoch) {
		err = errors.New("another node answers at its address")
	}
	return b, err
}

// ServePull answers what another member's [Config.Pull] has brought here. The
// reply is at most 9 MiB.
func (f *Fleet) ServePull(request []byte) ([]byte, error) {
	r := wire.NewReader(request)
	epoch, sequence, asker := r.Fixed(), r.Uint(), r.Fixed()
	if err := r.Err(); err != nil {
		return nil, err
	}
	b := beacon{node: f.cfg.Name, epoch: f.self.epoch}
	if epoch != f.self.epoch {
		return b.encode(), nil
	}
	b.toStranger = !slices.ContainsFunc(f.view.Load().members, func(m Member) bool { return m.epoch == asker && m.Status == Alive })
	b.update = f.summary.updateFrom(sequence)
	f.gossip.mu.Lock()
	b.hints = f.gossip.hints
	f.gossip.mu.Unlock()
	return b.encode(), nil
}
