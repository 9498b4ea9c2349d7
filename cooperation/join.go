package cooperation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/serf/serf"
)

var (
	// ErrWrongKey means that a seed answered in a cipher that no key opens.
	ErrWrongKey = errors.New("it has another secret")
	// ErrNameTaken means that an older, living member has this node's name.
	ErrNameTaken = errors.New("the name is taken")
)

const (
	seedInterval = 2 * time.Second
	// joinPatience is how long a node whose seeds do not answer waits before it
	// calls itself ready. Some node has to be the first.
	joinPatience = 10 * time.Second
	maxSeeds     = 64 // addresses in one round
)

// seeding is the state of the search for the rest of the fleet.
type seeding struct {
	done      atomic.Bool
	rival     atomic.Pointer[Member] // an older member with this node's name
	rejoin    bool                   // the next round must also join the seeds that are members already
	complaint string                 // the last one logged
}

// Join tries the seeds once, and then keeps trying in the background whichever of
// them are not members, which is also what heals a partition. Seeds that are down
// are no error. One with another secret is, unless some other seed accepts.
func (f *Fleet) Join(ctx context.Context) error {
	if f.serf == nil {
		return nil
	}
	began := time.Now()
	err := f.trySeeds(ctx)
	if errors.Is(err, ErrWrongKey) || errors.Is(err, ErrNameTaken) {
		return err
	}
	f.noteSeeding(err, began)
	f.tasks.Every(seedInterval, nil, func(ctx context.Context) { f.noteSeeding(f.trySeeds(ctx), began) })
	return nil
}

func (f *Fleet) noteSeeding(err error, began time.Time) {
	switch {
	case errors.Is(err, ErrNameTaken):
		select {
		case f.failed <- err:
		default:
		}
		return
	case err == nil:
		f.seeding.complaint = ""
	case err.Error() != f.seeding.complaint && f.tasks.Context().Err() == nil:
		f.seeding.complaint = err.Error()
		f.cfg.Logger.Warn("serving alone, and trying again", "cause", err)
	}
	if err == nil || (time.Since(began) > joinPatience && !errors.Is(err, ErrWrongKey)) {
		f.seeding.done.Store(true)
	}
}

// trySeeds joins the seeds that are not members yet. It returns an error if the node still has no peer
// and is not a seed itself, or if its name is taken.
func (f *Fleet) trySeeds(ctx context.Context) error {
	addresses, problem := resolveSeeds(ctx, f.cfg.Seeds)
	rejoin := f.seeding.rejoin
	f.seeding.rejoin = false
	members := f.view.Load().members
	self, _ := f.Member(f.cfg.Name)
	isSeed := slices.Contains(addresses, self.Gossip)

	addresses = slices.DeleteFunc(addresses, func(address netip.AddrPort) bool {
		known := slices.ContainsFunc(members, func(m Member) bool { return m.Gossip == address && m.Status == Alive })
		return address == self.Gossip || (known && !rejoin) || f.draining.Load()
	})
	problem = cmp.Or(f.joinAll(ctx, addresses), problem)
	f.reconcile()

	if err := f.checkRival(ctx); err != nil {
		return err
	}
	if len(f.view.Load().replicas) > 0 || (isSeed && !errors.Is(problem, ErrWrongKey)) {
		return nil
	}
	return problem
}

// joinAll tries addresses at once, and returns the most telling error. Once one has accepted, it
// waits only a moment for the rest, which go on in the background.
func (f *Fleet) joinAll(ctx context.Context, addresses []netip.AddrPort) (problem error) {
	const moment = 100 * time.Millisecond
	results := make(chan error, len(addresses))
	for _, address := range addresses {
		if !f.tasks.Go(func(context.Context) { results <- f.join(address) }) {
			return nil
		}
	}
	var enough <-chan time.Time
	for range addresses {
		select {
		case err := <-results:
			if err == nil && enough == nil {
				enough = time.After(moment)
			} else if err != nil && !errors.Is(problem, ErrWrongKey) {
				problem = err
			}
		case <-enough:
			return problem
		case <-ctx.Done():
			return problem
		}
	}
	return problem
}

// join joins the member at an address. It tries through memberlist first, because Serf holds a lock
// throughout a join, and one address that does not answer would hold up all the others.
func (f *Fleet) join(address netip.AddrPort) error {
	target := []string{address.String()}
	_, err := f.serf.Memberlist().Join(target)
	if err == nil {
		_, err = f.serf.Join(target, true)
	}
	if err != nil {
		return fmt.Errorf("cannot join %s: %w", address, explainJoin(err))
	}
	return nil
}

// resolveSeeds returns the addresses that it finds, and one error if any failed.
func resolveSeeds(ctx context.Context, seeds []string) (addresses []netip.AddrPort, problem error) {
	ctx, cancel := context.WithTimeout(ctx, seedInterval)
	defer cancel()
	for _, seed := range seeds {
		found, err := resolve(ctx, seed)
		if err != nil {
			problem = fmt.Errorf("cannot join %s: %w", seed, err)
		}
		addresses = append(addresses, found...)
	}
	slices.SortFunc(addresses, netip.AddrPort.Compare)
	addresses = slices.Compact(addresses)
	return addresses[:min(len(addresses), maxSeeds)], problem
}

func resolve(ctx context.Context, seed string) (addresses []netip.AddrPort, err error) {
	host, service, err := net.SplitHostPort(seed)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "tcp", service)
	if err != nil {
		return nil, err
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	if dns, ok := errors.AsType[*net.DNSError](err); ok {
		return nil, fmt.Errorf("looking up the name: %s", dns.Err)
	}
	for _, ip := range ips {
		addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), uint16(port)))
	}
	return addresses, err
}

// explainJoin reads memberlist's errors, which are only text.
func explainJoin(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, "decrypt"):
		return ErrWrongKey
	case strings.Contains(text, "refused"):
		return errors.New("nothing listens there")
	case strings.Contains(text, "timeout"):
		return errors.New("it does not answer")
	case strings.Contains(text, "EOF"), strings.Contains(text, "reset"):
		return errors.New("it hung up: it is in another cluster, or that is not its gossip port")
	default:
		return errors.New(strings.Join(strings.Fields(text), " "))
	}
}

// rivalWatch notes a member that has this node's name at another address.
type rivalWatch struct{ fleet *Fleet }

// NotifyMerge implements [serf.MergeDelegate]. Of two rivals, the younger yields.
func (w rivalWatch) NotifyMerge(members []*serf.Member) error {
	for _, s := range members {
		if s.Name != w.fleet.cfg.Name {
			continue
		}
		if m, err := memberOf(s); err == nil && m.epoch < w.fleet.self.epoch {
			w.fleet.seeding.rival.Store(&m)
		}
	}
	return nil
}

// checkRival returns ErrNameTaken if another running node has this node's name. It pulls from that
// node to find out, because after a crash the fleet lists this node's previous process for some seconds.
func (f *Fleet) checkRival(ctx context.Context) error {
	rival := f.seeding.rival.Load()
	if rival == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, seedInterval)
	defer cancel()
	if _, err := f.pull(ctx, *rival, 0); err == nil {
		return fmt.Errorf("%w: the member at %s is also called %q", ErrNameTaken, rival.Gossip, rival.Name)
	}
	// Peers ignore this node while they list the other. Joining again in the next
	// round shows whether they still do.
	f.seeding.rival.Store(nil)
	f.seeding.rejoin = true
	return nil
}
