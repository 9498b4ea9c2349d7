package rebalance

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
	"github.com/cairnproxy/cairn/internal/store"
)

// offerSize is the number of objects in one offer.
const offerSize = 256

// pace is how many objects are sent at a time.
type pace int

const (
	inBackground pace = 1 // with a rest after each offer, as long as that took
	whenDraining pace = 8
)

// handOff gives objects to their owners, in order, for as long as proceed says. It returns those
// that their owners now have, and whether any owner could not be reached.
func (m *Mover) handOff(ctx context.Context, objects []*store.Object, at pace, proceed func() bool) (moved []*store.Object, failed bool) {
	var mu sync.Mutex
	record := func(o *store.Object, accepted bool, err error) {
		mu.Lock()
		defer mu.Unlock()
		failed = failed || err != nil
		if accepted {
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
		for name, theirs := range m.byNewOwner(batch) {
			newOwner, _ := m.opts.Cluster.Fleet().Member(name)
			// The logs are synced first. If the new owner heard of an old purge after it got an
			// object, it would apply the purge to that object.
			m.opts.Purger.Sync(ctx, newOwner)
			wanted, err := m.offer(ctx, newOwner, theirs)
			for i, o := range theirs {
				if err != nil || !wanted[i] {
					record(o, err == nil, err)
					continue
				}
				sending.Go(func() error {
					accepted, err := m.give(ctx, newOwner, o)
					record(o, accepted, err)
					return nil
				})
			}
		}
		_ = sending.Wait() // errors are recorded
		if at == inBackground {
			tasks.Sleep(ctx, time.Since(began))
		}
	}
	return moved, failed
}

// byNewOwner groups objects by their owner. A node that is draining cannot wait for an owner
// that is down or refuses, and turns to the next on the ring.
func (m *Mover) byNewOwner(objects []*store.Object) map[string][]*store.Object {
	groups, c := map[string][]*store.Object{}, m.opts.Cluster
	for _, o := range objects {
		for name := range c.Fleet().Owners(o.Key()) {
			if name == c.Name() {
				break
			}
			if c.Draining() && (c.IsDown(name) || m.refusals.covers(name, o)) {
				continue
			}
			if !m.refusals.covers(name, o) {
				groups[name] = append(groups[name], o)
			}
			break
		}
	}
	return groups
}

// offer asks a peer which of these objects it lacks, or has only an older copy of.
func (m *Mover) offer(ctx context.Context, to cooperation.Member, objects []*store.Object) (wanted []bool, err error) {
	var w wire.Writer
	w.Count(len(objects))
	for _, o := range objects {
		w.Fixed(o.Key())
		w.Fixed(o.ID())
		w.Duration(o.Freshness.Age(m.opts.Now()))
	}
	reply, err := m.opts.Cluster.Call(ctx, to, peer.OpOffer, peer.Message{Payload: w})
	if err != nil {
		return nil, err
	}
	r := wire.NewReader(reply)
	for range objects {
		wanted = append(wanted, r.Bool())
	}
	return wanted, r.Err()
}

var errDraining = errors.New("the node is draining too")

// ServeOffer answers [peer.OpOffer].
func (m *Mover) ServeOffer(payload []byte) ([]byte, error) {
	if m.opts.Cluster.Draining() {
		return nil, errDraining
	}
	var w wire.Writer
	r := wire.NewReader(payload)
	const leastItemSize = 17
	for range r.Count(leastItemSize) {
		w.Bool(m.opts.Cache.Lacks(r.Fixed(), r.Fixed(), r.Duration()))
	}
	return w, r.Err()
}

// give sends one object. A peer that lacks its route does not accept it.
func (m *Mover) give(ctx context.Context, to cooperation.Member, o *store.Object) (accepted bool, err error) {
	o = m.opts.Store.Current(o)
	if o == nil || m.refusals.covers(to.Name, o) {
		return false, nil
	}
	body, readable := m.readBody(o)
	transfer, current := m.opts.Cache.Export(o.CheckedHead(), body, "")
	if !readable || !current {
		return false, nil
	}
	m.opts.Counters.HandedOff.Inc()
	reply, err := m.opts.Cluster.Call(ctx, to, peer.OpGive, transfer)
	accepted = wire.NewReader(reply).Bool()
	if !accepted && err == nil {
		m.refusals.note(to.Name, o)
	}
	return accepted, err
}

func (m *Mover) readBody(o *store.Object) (_ []byte, ok bool) {
	response, ok := m.opts.Store.Open(o)
	defer response.Close()
	if response.Stream == nil {
		return response.Bytes, ok
	}
	body := make([]byte, response.Length)
	_, err := io.ReadFull(response.Stream, body)
	return body, err == nil
}

// ServeGive answers [peer.OpGive] with whether the object was accepted.
func (m *Mover) ServeGive(call peer.Message) ([]byte, error) {
	transfer, err := m.opts.Cache.DecodeTransfer(call)
	switch {
	case err != nil:
	case m.opts.Cluster.Draining():
		err = errDraining
	case transfer.Decision.Keep:
		err = m.opts.Cache.Import(transfer)
	}
	var accepted wire.Writer
	accepted.Bool(transfer.Decision.Keep)
	return accepted, err
}
