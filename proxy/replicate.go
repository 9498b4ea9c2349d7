package proxy

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
)

const (
	// Each node compares its purge log with that of one peer this often, and with
	// catchUpPeers of them when membership changes.
	catchUpInterval = 500 * time.Millisecond
	catchUpPeers    = 3

	syncTimeout = 5 * time.Second
	maxSyncs    = 4 // messages in one exchange; two suffice unless purges keep coming
)

// broadcast applies rules here and pushes them to every member. It returns the
// names of those that have not confirmed. They get them from whichever node they
// next compare logs with.
func (n *Node) broadcast(ctx context.Context, rules ...purge.Rule) (unconfirmed []string) {
	news, position := n.purges.Issue(rules...)
	var mu sync.Mutex
	var pushes sync.WaitGroup
	told := map[peer.Target]bool{}
	// A node that joins during a round can take an old object from one that has not
	// heard yet, so rounds go on until one finds nobody new.
	for again := true; again; pushes.Wait() {
		again = false
		for _, m := range n.fleet.Members() {
			// A member that has failed may only be cut off, and still be serving.
			if m.Name == n.Name() || m.Status == cooperation.Left || told[targetOf(m)] {
				continue
			}
			told[targetOf(m)], again = true, true
			pushes.Go(func() {
				var theirs purge.Sync
				if m.Status == cooperation.Alive {
					theirs, _ = n.syncPurges(ctx, m, news)
				}
				if !theirs.Vector.Reaches(position) {
					mu.Lock()
					defer mu.Unlock()
					unconfirmed = append(unconfirmed, m.Name)
				}
			})
		}
	}
	slices.Sort(unconfirmed)
	return slices.Compact(unconfirmed)
}

// catchUp compares logs with some peers, chosen at random.
func (n *Node) catchUp(ctx context.Context, count int) {
	peers := slices.DeleteFunc(n.livePeers(), func(m cooperation.Member) bool { return slices.Contains(n.peers.Down(), m.Name) })
	rand.Shuffle(len(peers), func(i, j int) { peers[i], peers[j] = peers[j], peers[i] })
	var syncs sync.WaitGroup
	var heard, sure atomic.Int64
	if n.store.DiskShut() {
		count = len(peers)
	}
	for _, m := range peers[:min(count, len(peers))] {
		syncs.Go(func() {
			if theirs, answered := n.syncPurges(ctx, m, n.purges.Hello()); answered {
				if heard.Add(1); !theirs.Behind {
					sure.Add(1)
				}
			}
		})
	}
	if syncs.Wait(); heard.Load() > 0 {
		n.caughtUp(int(heard.Load()), sure.Load() > 0)
	}
}

func (n *Node) livePeers() []cooperation.Member {
	return slices.DeleteFunc(n.fleet.Members(), func(m cooperation.Member) bool {
		return m.Status != cooperation.Alive || m.Name == n.Name()
	})
}

// syncPurges exchanges entries with a peer until neither lacks any. It returns the
// last that the peer has said.
func (n *Node) syncPurges(ctx context.Context, with cooperation.Member, message purge.Sync) (theirs purge.Sync, answered bool) {
	ctx, cancel := context.WithTimeout(ctx, syncTimeout)
	defer cancel()
	for range maxSyncs {
		payload, err := n.callPeer(ctx, with, peer.OpPurge, peer.Message{Payload: message.Encode()})
		if err != nil {
			break
		}
		reply, err := purge.DecodeSync(payload)
		if err != nil {
			break
		}
		if theirs, answered, message = reply, true, n.purges.Merge(reply); !message.HasEntries() {
			break
		}
	}
	return theirs, answered
}

func (n *Node) answerPurge(payload []byte) ([]byte, error) {
	message, err := purge.DecodeSync(payload)
	if err != nil {
		return nil, err
	}
	reply := n.purges.Merge(message)
	reply.Behind = !n.disk.informed.Load()
	return reply.Encode(), nil
}
