// Package cooperation lets caches act as one. It keeps a fleet's membership with
// Serf, places each key on the weighted ring of a site, and spreads word of who holds
// what in counting Bloom filters and cache-route hints.
//
// It knows nothing of HTTP: objects are 64-bit keys, and the caller carries the
// few messages that are too large for gossip.
package cooperation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/hashicorp/serf/serf"

	"github.com/cairnproxy/cairn/internal/base/recent"
	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// Config describes this node to its fleet.
type Config struct {
	Name       string  // unique in the fleet
	Cluster    string  // nodes of different clusters ignore each other
	Weight     float64 // from 0 to MaxWeight
	Persistent bool    // see [Member]

	// Site names the nodes that share a ring with this one. Links are the sites that
	// it is linked to, and a Gateway can reach the origin. Gossip tells every member.
	Site    string
	Links   []string
	Gateway bool

	// Gossip is the address to listen on, for TCP and UDP. If it is the zero
	// value the node runs alone, and opens no socket.
	Gossip netip.AddrPort
	// Advertise is the address at which peers reach this node. The default is
	// Gossip's or, if that is unspecified, a private address of this machine.
	Advertise netip.Addr
	// Seeds are gossip addresses of other members, as host:port. A host name
	// stands for all its addresses. They are tried for as long as the node runs.
	Seeds []string
	// Keys are AES keys of 32 bytes. The first encrypts; any of them decrypts.
	Keys [][]byte

	// PeerPort is where the caller serves [Fleet.ServePull], and Pull takes a
	// request to that of another member.
	PeerPort uint16
	Pull     func(ctx context.Context, from Member, request []byte) ([]byte, error)

	// Changed, if set, is called after each change of membership. It must not block.
	Changed func()
	Logger  *slog.Logger     // the default discards
	Now     func() time.Time // the clock by which hints expire; the default is time.Now
}

// Fleet is one node's part in a fleet.
type Fleet struct {
	cfg     Config
	self    Member // as at the start
	tasks   *tasks.Group
	view    atomic.Pointer[view]
	summary *Summary
	routes  *recent.Table[uint64, string] // the cache-route table: who has hinted at a key

	serf    *serf.Serf // nil for a node that runs alone
	keyring *memberlist.Keyring
	gossip  gossip
	seeding seeding
	health  health
	heard   heard

	draining    atomic.Bool
	ready       atomic.Bool
	reconciling sync.Mutex
	strangers   map[string]bool // members whose tags cannot be read, so that each is logged once
	repair      tasks.Signal
	failed      chan error
}

const (
	routeTableSize = 8192
	hintLifetime   = time.Minute
)

// New listens for gossip, as a fleet of one. Call Join when ServePull is reachable.
func New(cfg Config) (*Fleet, error) {
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	f := &Fleet{
		cfg: cfg,
		self: Member{
			Name: cfg.Name, Status: Alive, Weight: cfg.Weight, Persistent: cfg.Persistent, Protocol: Protocol,
			Site: cfg.Site, Links: cfg.Links, Gateway: cfg.Gateway, epoch: uint64(time.Now().UnixNano()),
		},
		tasks:     tasks.NewGroup(),
		summary:   NewSummary(),
		routes:    recent.New[uint64, string](routeTableSize, hintLifetime),
		strangers: map[string]bool{},
		repair:    tasks.NewSignal(),
		failed:    make(chan error, 1),
	}
	f.view.Store(new(view).next(cfg.Name, []Member{f.self}))
	if !cfg.Gossip.IsValid() {
		return f, nil
	}
	if cfg.Name == "" || len(cfg.Keys) == 0 || cfg.Pull == nil {
		return nil, errors.New("a fleet needs Name, Keys and Pull")
	}
	if !validWeight(cfg.Weight) {
		return nil, fmt.Errorf("the weight is %v, and must be from 0 to %d", cfg.Weight, MaxWeight)
	}

	f.self.Peer = netip.AddrPortFrom(cfg.Advertise, cfg.PeerPort)
	events := make(chan serf.Event, 256)
	if err := f.startSerf(events); err != nil {
		return nil, err
	}
	f.reconcile()
	f.tasks.Go(func(ctx context.Context) { f.listen(ctx, events) })
	f.tasks.Every(beaconInterval, nil, f.announce)
	f.tasks.Every(repairInterval, f.repair, f.pullDue)
	return f, nil
}

// Summary returns the summary that peers see of this node. The caller keeps it
// true to what it holds.
func (f *Fleet) Summary() *Summary { return f.summary }

// Ready reports whether the node has joined, is known to its peers and holds their
// summaries. It then stays ready until it drains.
func (f *Fleet) Ready() bool {
	if f.serf != nil && !f.ready.Load() {
		if !f.seeding.done.Load() {
			return false
		}
		for _, r := range f.view.Load().replicas {
			if !r.settled() {
				return false
			}
		}
		f.ready.Store(true)
	}
	return !f.draining.Load()
}

// Failed delivers the error after which this node cannot be a member, such as
// another having its name.
func (f *Fleet) Failed() <-chan error { return f.failed }

// Drain takes this node off the ring. It stays a member, and peers may still
// fetch what it holds.
func (f *Fleet) Drain() error {
	if f.draining.Swap(true) || f.serf == nil {
		return nil
	}
	f.reconcile()
	f.health.mu.Lock()
	defer f.health.mu.Unlock()
	if err := f.setTags(); err != nil {
		return fmt.Errorf("telling the fleet of the drain: %w", err)
	}
	return nil
}

// Leave says goodbye, so that peers list this node as left and not as failed.
func (f *Fleet) Leave() error {
	// Leaving under a name that another node holds would remove that node.
	if f.serf == nil || f.seeding.rival.Load() != nil {
		return nil
	}
	return f.serf.Leave()
}

// Close stops all work and closes the gossip sockets, without a word to peers.
func (f *Fleet) Close() (err error) {
	if f.serf != nil {
		err = f.serf.Shutdown()
	}
	f.tasks.Close()
	return err
}

// listen drains Serf's events. It must never block, or gossip stops.
func (f *Fleet) listen(ctx context.Context, events <-chan serf.Event) {
	changed := tasks.NewSignal()
	f.tasks.Every(time.Second, changed, func(context.Context) { f.reconcile() })
	for {
		select {
		case <-ctx.Done():
			return
		case event := <-events:
			if user, ok := event.(serf.UserEvent); ok {
				f.hear(user)
			} else {
				changed.Raise()
			}
		}
	}
}

// reconcile brings the view into line with Serf's list of members.
func (f *Fleet) reconcile() {
	f.reconciling.Lock()
	defer f.reconciling.Unlock()

	var members []Member
	strangers := map[string]bool{}
	for _, s := range f.serf.Members() {
		m, err := memberOf(&s)
		if err != nil {
			strangers[s.Name] = true
			if !f.strangers[s.Name] {
				f.cfg.Logger.Warn("ignoring a member", "member", s.Name, "cause", err)
			}
			continue
		}
		if m.Name == f.cfg.Name {
			m.Draining = f.draining.Load()
		}
		members = append(members, m)
	}
	f.strangers = strangers
	slices.SortFunc(members, func(a, b Member) int { return cmp.Compare(a.Name, b.Name) })

	old := f.view.Load()
	if slices.EqualFunc(members, old.members, Member.same) {
		return
	}
	f.view.Store(old.next(f.cfg.Name, members))
	for _, m := range members {
		if was, _ := old.member(m.Name); m.Name != f.cfg.Name && (was.Status != m.Status || was.epoch != m.epoch) {
			f.cfg.Logger.Info("member "+string(m.Status), "member", m.Name, "gossip", m.Gossip)
		}
	}
	f.repair.Raise()
	if f.cfg.Changed != nil {
		f.cfg.Changed()
	}
}
