package proxy

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/fleet/strategy"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
	"github.com/cairnproxy/cairn/internal/store"
)

const (
	offerSize = 256 // objects in one offer
	// sameAge is how close two copies' ages are if they came from one fetch.
	sameAge = 250 * time.Millisecond
)

// pace is how many objects are sent at a time.
type pace int

const (
	gently   pace = 1 // and with rests as long as the work
	urgently pace = 8
)

// handOver gives objects to their owners, in order, for as long as proceed says.
// It returns those that their owners now have, and whether any could not be reached.
func (n *Node) handOver(ctx context.Context, objects []*store.Object, at pace, proceed func() bool) (moved []*store.Object, failed bool) {
	var mu sync.Mutex
	record := func(o *store.Object, accepted bool, err error) {
		mu.Lock()
		defer mu.Unlock()
		if failed = failed || err != nil; accepted {
			moved = append(moved, o)
		}
	}

	for batch := range slices.Chunk(objects, offerSize) {
		if ctx.Err() != nil || !proceed() {
			return moved, true
		}
		began := time.Now()
		var sending errgroup.Group
		sending.SetLimit(int(at))
		for name, theirs := range n.byHeir(batch) {
			heir, _ := n.fleet.Member(name)
			wanted, err := n.offer(ctx, heir, theirs)
			for i, o := range theirs {
				if err != nil || !wanted[i] {
					record(o, err == nil, err)
					continue
				}
				sending.Go(func() error {
					accepted, err := n.give(ctx, heir, o)
					record(o, accepted, err)
					return nil
				})
			}
		}
		_ = sending.Wait() // errors are recorded
		if at == gently {
			tasks.Sleep(ctx, time.Since(began))
		}
	}
	return moved, failed
}

// byHeir groups objects by their owner. A node that is leaving cannot wait for an
// owner that is down, and turns to its stand-in.
func (n *Node) byHeir(objects []*store.Object) map[string][]*store.Object {
	heirs := map[string][]*store.Object{}
	for _, o := range objects {
		for name := range n.fleet.Owners(o.Key()) {
			if name == n.Name() {
				break
			}
			if !n.draining.Load() || !slices.Contains(n.peers.Down(), name) {
				heirs[name] = append(heirs[name], o)
				break
			}
		}
	}
	return heirs
}

// offer asks a peer which of these objects it lacks, or has only an older copy of.
func (n *Node) offer(ctx context.Context, to cooperation.Member, objects []*store.Object) (wanted []bool, err error) {
	var w wire.Writer
	w.Count(len(objects))
	for _, o := range objects {
		w.Fixed(o.Key())
		w.Fixed(o.ID())
		w.Duration(o.Freshness.Age(n.now()))
	}
	reply, err := n.callPeer(ctx, to, peer.OpOffer, peer.Message{Payload: w})
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(reply)
	for range objects {
		wanted = append(wanted, r.Bool())
	}
	return wanted, r.Err()
}

var errDraining = errors.New("it is leaving too")

func (n *Node) answerOffer(payload []byte) ([]byte, error) {
	if n.draining.Load() {
		return nil, errDraining
	}
	var w wire.Writer
	r := wire.NewReader(payload)
	for range r.Count(17) {
		w.Bool(n.wants(r.Fixed(), r.Fixed(), r.Duration()))
	}
	return w, r.Err()
}

func (n *Node) wants(key, id uint64, age time.Duration) bool {
	for o := range n.store.Variants(key) {
		if !o.Hot() && o.ID() == id {
			return o.Freshness.Age(n.now()) > age+sameAge
		}
	}
	return true
}

// give sends one object. A peer that lacks its route does not accept it.
func (n *Node) give(ctx context.Context, to cooperation.Member, o *store.Object) (accepted bool, err error) {
	if o = n.store.Current(o); o == nil {
		return false, nil
	}
	own, readable := n.store.Open(o)
	defer own.Close()
	if own.Stream != nil {
		own.Bytes = make([]byte, own.Length)
		_, err := io.ReadFull(own.Stream, own.Bytes)
		readable = err == nil
	}
	gift, good := n.wrap(o.Vetted(), own.Bytes, "")
	if !readable || !good {
		return false, nil
	}
	n.counters.handedOver.Inc()
	reply, err := n.callPeer(ctx, to, peer.OpGive, gift)
	return wire.NewReader(reply).Bool(), err
}

// wrap returns the message that gives an object, unless that has been purged. If it goes to
// another site, asker is the one that it was fetched for.
func (n *Node) wrap(head *store.Head, body []byte, asker topology.Site) (_ peer.Message, good bool) {
	mark := n.purges.Mark()
	if head = n.store.Vet(head); head == nil {
		return peer.Message{}, false
	}
	var w wire.Writer
	mark.Vector.Encode(&w)
	head.Encode(&w, n.now())
	w.Int(int64(len(body)))
	w.Text(string(asker))
	return peer.Message{Payload: w, Bytes: body}, true
}

var errNoRoom = errors.New("it has no room just now")

func (n *Node) answerGive(call peer.Call) (accepted bool, err error) {
	r := wire.NewReader(call.Payload)
	purges, head, size, asker := purge.DecodeVector(r), store.DecodeHead(r, n.now()), r.Int(), topology.Site(r.Text())
	if r.Require(size >= 0 && (size > 0) == (call.Stream != nil)); r.Err() != nil {
		return false, r.Err()
	}
	key, decision := head.Key(), strategy.Decision{Keep: true}
	if asker != "" {
		decision = n.router.Offered(n.graph(), key, asker)
	}
	switch {
	case n.draining.Load():
		return false, errDraining
	case !decision.Keep, n.routes.Load().find(func(r *route) bool { return r.names(head.Name) }) == nil || size > int64(n.cfg.MaxObjectSize):
		return false, nil
	case !n.store.Reserve(size):
		return false, errNoRoom
	}
	body := slices.Grow([]byte(nil), int(size))[:size]
	if size > 0 {
		_, err = io.ReadFull(call.Stream, body)
	}
	n.store.Release(size)
	if err != nil {
		return false, err
	}

	head.Since = n.purges.KnownTo(purges)
	if n.wants(key, head.ID(), head.Freshness.Age(n.now())) {
		n.keep(head, body, keeping{how: keepAlways, decision: decision})
	}
	return true, nil
}
