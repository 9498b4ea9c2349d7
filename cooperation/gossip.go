package cooperation

import (
	"context"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/serf/serf"

	"github.com/cairnproxy/cairn/internal/base/wire"
)

// Serf carries about 5 KB/s of events for a whole fleet, and half that from ten
// nodes up. Each node keeps to its share of a budget below both.
const (
	fleetBytesPerSecond = 2048
	beaconInterval      = 500 * time.Millisecond
	eventOverhead       = 40 // Serf's envelope
	maxPayload          = maxEventSize - 2*eventOverhead
	maxBareBeacon       = 32 // without its node's name
	maxQueuedEvents     = 64

	// The digit is the version of the payload. Events of other names are ignored.
	beaconEvent = "beacon1"
)

// MaxHints is how many keys a node can hint at.
const MaxHints = 1024

// A beacon says that a node's summary has changed. It carries the changes and the
// node's newest hints if the budget allows; if not, peers pull them.
type beacon struct {
	node   string
	epoch  uint64
	update update
	hints  []uint64
	// toStranger is set in the reply to a pull by a node that is not yet a member here.
	toStranger bool
}

func (b beacon) encode() []byte {
	var w wire.Writer
	w.Text(b.node)
	w.Fixed(b.epoch)
	b.update.encode(&w)
	w.Count(len(b.hints))
	for _, key := range b.hints {
		w.Fixed(key)
	}
	w.Bool(b.toStranger)
	return w
}

func decodeBeacon(payload []byte) (beacon, error) {
	r := wire.NewReader(payload)
	b := beacon{node: r.Text(), epoch: r.Fixed(), update: decodeUpdate(r)}
	for range r.Count(8) {
		b.hints = append(b.hints, r.Fixed())
	}
	b.toStranger = r.Bool()
	r.Require(len(b.hints) <= MaxHints)
	return b, r.Err()
}

// gossip is the state of this node's beacons: what is left to announce, and the bytes that it may still send.
type gossip struct {
	credit    float64 // bytes
	announced uint64  // the summary's sequence in the last beacon
	sent      atomic.Uint64

	mu     sync.Mutex
	hints  []uint64
	hinted int // how many of hints have been gossiped
}

// Hint tells the fleet that this node holds keys which it does not own, the most
// valuable first. They take the place of those given before. Gossip carries as
// many as it can, and peers get the rest with the summary.
func (f *Fleet) Hint(keys []uint64) {
	f.gossip.mu.Lock()
	defer f.gossip.mu.Unlock()
	f.gossip.hints = slices.Clone(keys[:min(len(keys), MaxHints)])
	f.gossip.hinted = 0
}

// GossipBytes returns how many bytes of events this node has put into gossip.
func (f *Fleet) GossipBytes() uint64 { return f.gossip.sent.Load() }

// announce sends a beacon if there is news and credit for it.
func (f *Fleet) announce(context.Context) {
	g, peers := &f.gossip, len(f.view.Load().replicas)
	// All nodes may spend their credit at the same moment. So a node's credit is capped at one
	// second's share of the budget, or at the size of the shortest beacon if that is more.
	share, shortest := fleetBytesPerSecond/float64(peers+1), float64(eventOverhead+len(f.cfg.Name)+maxBareBeacon)
	g.credit = min(g.credit+share*beaconInterval.Seconds(), max(share, shortest), maxPayload+eventOverhead)
	if queued, _ := strconv.Atoi(f.serf.Stats()["event_queue"]); peers == 0 || queued > maxQueuedEvents {
		return
	}
	room := int(g.credit) - eventOverhead

	b := beacon{node: f.cfg.Name, epoch: f.self.epoch}
	b.update, _ = f.summary.since(g.announced, room)
	if len(b.encode()) > room {
		b.update = update{from: b.update.to, to: b.update.to}
	}
	spare := room - len(b.encode())
	if spare < 0 {
		return
	}

	g.mu.Lock()
	b.hints = g.hints[g.hinted:min(len(g.hints), g.hinted+max(spare-1, 0)/8)]
	g.hinted += len(b.hints)
	g.mu.Unlock()
	if b.update.to == g.announced && len(b.hints) == 0 {
		return
	}

	payload := b.encode()
	if err := f.serf.UserEvent(beaconEvent, payload, false); err != nil {
		f.cfg.Logger.Warn("cannot send a beacon", "cause", err)
		return
	}
	g.announced = b.update.to
	g.credit -= float64(len(payload) + eventOverhead)
	g.sent.Add(uint64(len(payload) + eventOverhead))
}

// hear applies a peer's beacon. Gossip delivers them late, twice, out of order or not at all.
func (f *Fleet) hear(event serf.UserEvent) {
	if event.Name != beaconEvent {
		return
	}
	if b, err := decodeBeacon(event.Payload); err == nil {
		f.learn(b, byGossip)
	}
}

func (f *Fleet) learn(b beacon, via channel) {
	v := f.view.Load()
	r := v.replicas[b.node]
	if r == nil || r.epoch != b.epoch {
		return
	}
	f.heard[via].changes.Add(r.apply(b.update))
	if m, _ := v.member(b.node); m.Site != f.cfg.Site {
		return
	}
	now := f.cfg.Now()
	for _, key := range b.hints {
		// Only the owner, or the node that stands in for it, will look for key.
		if !f.amongFirstOwners(key) {
			continue
		}
		if f.routes.Get(key, now) != b.node {
			f.heard[via].hints.Add(1)
		}
		f.routes.Set(key, b.node, now)
	}
}

func (f *Fleet) amongFirstOwners(key uint64) bool {
	rank := 0
	for node := range f.Owners(key) {
		if node == f.cfg.Name {
			return true
		}
		rank++
		if rank == 2 {
			break
		}
	}
	return false
}
