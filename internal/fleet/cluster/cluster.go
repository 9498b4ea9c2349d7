// Package cluster is a node's ties to its peers: membership, the graph of sites, and calls over
// the peer port. A node that runs alone is a cluster of one, with no keys and no sockets.
package cluster

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/netaddr"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/fleet/secret"
	"github.com/cairnproxy/cairn/internal/fleet/topology"
)

// defaultSite is the site of the nodes that name none.
const defaultSite = "default"

// Options configure a Cluster. The strings are valid settings of the same names.
type Options struct {
	Name, Cluster string
	Weight        float64
	Site          string
	Links         []string
	Gateway       bool
	HasDisk       bool

	// The rest of the settings count only if InFleet is set.
	InFleet                 bool
	Gossip, Advertise, Peer string
	Seeds                   []string
	Secret                  Secret
	PeerTimeout             time.Duration

	Dial       peer.Dial       // nil for TCP
	FixedGraph *topology.Graph // if set, it takes the place of what gossip says
	Now        func() time.Time
	Tasks      *tasks.Group
	Logger     *slog.Logger
}

// Cluster is safe for concurrent use.
type Cluster struct {
	opts  Options
	id    string
	fleet *cooperation.Fleet
	keys  atomic.Pointer[secret.Keys]

	client   *peer.Client
	listener net.Listener                // nil if the node runs alone
	server   atomic.Pointer[peer.Server] // nil until Join
	draining atomic.Bool

	generation atomic.Uint64
	graph      atomic.Pointer[siteGraph]

	mu       sync.Mutex
	onChange []func()
}

// New binds the gossip and peer ports, but talks to nobody until [Cluster.Join].
func New(opts Options) (_ *Cluster, err error) {
	c := &Cluster{opts: opts, id: rand.Text()}
	c.client = peer.NewClient(c.keys.Load, opts.Dial, opts.Logger)
	c.client.Silence = opts.PeerTimeout
	defer func() {
		if err != nil {
			c.HangUp()
			c.client.Close()
		}
	}()

	cfg := cooperation.Config{
		Cluster: opts.Cluster, Weight: opts.Weight, Persistent: opts.HasDisk,
		Site: string(c.Site()), Links: opts.Links, Gateway: opts.Gateway || opts.Site == "",
		Pull: c.pullSummary, Changed: c.membershipChanged, Logger: opts.Logger, Now: opts.Now,
	}
	if opts.InFleet {
		if err := c.listen(&cfg); err != nil {
			return nil, err
		}
	}
	cfg.Name = cmp.Or(opts.Name, defaultName(cfg.Gossip))

	c.fleet, err = cooperation.New(cfg)
	if errors.Is(err, cooperation.ErrGossipPortTaken) {
		return nil, netaddr.Taken("--gossip", cfg.Gossip.String())
	}
	if err != nil {
		return nil, fmt.Errorf("cannot gossip on %s: %w; check --gossip and --advertise", cfg.Gossip, err)
	}
	return c, nil
}

// listen opens the peer port, and puts the keys and addresses into cfg.
func (c *Cluster) listen(cfg *cooperation.Config) error {
	keys, err := c.opts.Secret.Keys(c.opts.Cluster)
	if err != nil {
		return err
	}
	c.keys.Store(keys)
	c.id, cfg.Keys = keys.FleetID, keys.Gossip

	cfg.Gossip, err = netaddr.Resolve(cmp.Or(c.opts.Gossip, netaddr.GossipPort), netaddr.GossipPort)
	if err != nil {
		return &config.Error{Key: "gossip", Err: err}
	}
	cfg.Advertise, _ = netip.ParseAddr(c.opts.Advertise) // valid, or else unset
	for _, seed := range c.opts.Seeds {
		hostPort, _ := netaddr.HostPort(seed, netaddr.GossipPort) // valid
		if strings.HasPrefix(hostPort, ":") {
			hostPort = "localhost" + hostPort
		}
		cfg.Seeds = append(cfg.Seeds, hostPort)
	}

	c.listener, err = netaddr.Listen("--peer", cmp.Or(c.opts.Peer, netip.AddrPortFrom(cfg.Gossip.Addr(), 0).String()))
	if err != nil {
		return err
	}
	cfg.PeerPort = netaddr.Of(c.listener.Addr()).Port()
	return nil
}

// defaultName stays the same across restarts, so that a node gets its part of the
// ring back, and differs between nodes on one machine.
func defaultName(gossip netip.AddrPort) string {
	hostname, _ := os.Hostname()
	name, _, _ := strings.Cut(hostname, ".")
	if !httpguts.ValidHeaderFieldName(name) { // it goes into Cache-Status
		name = "cairn"
	}
	if ip := gossip.Addr(); ip.IsLoopback() && ip.Is4() && ip.String() != "127.0.0.1" {
		name += "-" + ip.String()
	}
	switch port := strconv.Itoa(int(gossip.Port())); {
	case !gossip.IsValid(), port == netaddr.GossipPort:
		return name
	case port == "0":
		return name + "-" + strings.ToLower(rand.Text()[:6])
	default:
		return name + "-" + port
	}
}

// Join starts to answer peers with handler, and looks for them. It needs Options.InFleet.
func (c *Cluster) Join(handler peer.Handler) error {
	c.server.Store(peer.Serve(c.listener, c.keys.Load, handler, c.opts.Logger))
	c.followMembership()
	c.followSecretFile()
	if err := c.fleet.Join(c.opts.Tasks.Context()); err != nil {
		return Explain(err)
	}
	if c.keys.Load().Weak {
		c.opts.Logger.Warn("the fleet's secret is short enough to guess; openssl rand -hex 32 makes a good one")
	}
	return nil
}

// Explain adds to an error of the fleet what the operator can do about it.
func Explain(err error) error {
	switch {
	case errors.Is(err, cooperation.ErrWrongKey):
		return fmt.Errorf("%w; give every node the same CAIRN_SECRET or --secret-file", err)
	case errors.Is(err, cooperation.ErrNameTaken):
		return fmt.Errorf("%w; give this node another with --name", err)
	}
	return err
}

// Fleet returns the membership, the rings and the summaries.
func (c *Cluster) Fleet() *cooperation.Fleet { return c.fleet }

// ID is the same on every node of the fleet, and differs between fleets.
func (c *Cluster) ID() string { return c.id }

// InFleet reports whether the node looks for peers.
func (c *Cluster) InFleet() bool { return c.opts.InFleet }

// Name returns the name of this node.
func (c *Cluster) Name() string { return c.fleet.Self() }

// Machine returns a value that is equal on nodes which run on one machine, as far as their gossip
// addresses show. Such nodes mean the same server by a loopback address.
func (c *Cluster) Machine() string {
	self, _ := c.fleet.Member(c.Name())
	if self.Gossip.Addr().IsLoopback() {
		return ""
	}
	return self.Gossip.Addr().String()
}

// Site returns the site of this node.
func (c *Cluster) Site() topology.Site { return topology.Site(cmp.Or(c.opts.Site, defaultSite)) }

// Drain takes this node off the ring for good.
func (c *Cluster) Drain() {
	if c.draining.Swap(true) {
		return
	}
	if err := c.fleet.Drain(); err != nil {
		c.opts.Logger.Warn("peers may go on asking this node", "cause", err)
	}
}

// Draining reports whether Drain has been called.
func (c *Cluster) Draining() bool { return c.draining.Load() }

// Leave says goodbye to the fleet, if the node has been drained. Otherwise peers will see it fail.
func (c *Cluster) Leave() error {
	if !c.Draining() {
		return nil
	}
	return c.fleet.Leave()
}

// HangUp closes the peer port and its connections, and does not wait for their handlers.
func (c *Cluster) HangUp() {
	if server := c.server.Load(); server != nil {
		server.HangUp()
	} else if c.listener != nil {
		_ = c.listener.Close() // nothing has used it
	}
}

// Close ends gossip and all calls, and waits for them.
func (c *Cluster) Close() error {
	if server := c.server.Load(); server != nil {
		server.Close()
	}
	defer c.client.Close()
	return c.fleet.Close()
}
