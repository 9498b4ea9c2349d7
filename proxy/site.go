package proxy

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"strings"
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
	"github.com/cairnproxy/cairn/internal/nodeopts"
)

// site is a node's ties to its peers. A node that runs alone is a fleet of one,
// with no keys and no peer port.
type site struct {
	fleet      *cooperation.Fleet
	fleetID    string
	keys       atomic.Pointer[secret.Keys]
	changed    tasks.Signal
	atlas      atomic.Pointer[atlas]
	cutOff     atomic.Bool // it has been logged that the site has no way to a gateway
	fixedGraph *topology.Graph

	peers        *peer.Client
	peerListener net.Listener
	peerServer   atomic.Pointer[peer.Server] // nil until the node joins
}

// openSite binds the gossip and peer ports, but talks to nobody yet.
func (n *Node) openSite(opts nodeopts.Options) (err error) {
	n.changed, n.fixedGraph = tasks.NewSignal(), opts.Graph
	n.fleetID = rand.Text()
	n.peers = peer.NewClient(n.keys.Load, opts.DialPeer, n.logger)
	n.peers.Silence = n.cfg.PeerTimeout
	cfg := cooperation.Config{
		Cluster:    n.cfg.Cluster,
		Weight:     n.cfg.Weight,
		Site:       string(n.ownSite()),
		Links:      n.cfg.Link,
		Gateway:    n.cfg.Gateway || n.cfg.Site == "",
		Persistent: n.cfg.Disk != "",
		Pull:       n.pullSummary,
		Changed:    n.membershipChanged,
		Logger:     n.logger,
		Now:        n.now,
	}
	if n.cfg.InFleet() {
		if err := n.describeFleet(&cfg); err != nil {
			return err
		}
	}
	cfg.Name = cmp.Or(n.cfg.Name, defaultName(cfg.Gossip))

	n.fleet, err = cooperation.New(cfg)
	if errors.Is(err, cooperation.ErrGossipPortTaken) {
		return netaddr.Taken("--gossip", cfg.Gossip.String())
	}
	if err != nil {
		return fmt.Errorf("cannot gossip on %s: %w; check --gossip and --advertise", cfg.Gossip, err)
	}
	if opts.Opened != nil {
		opts.Opened(n.fleet)
	}
	return nil
}

func (n *Node) describeFleet(cfg *cooperation.Config) error {
	keys, err := n.readKeys()
	if err != nil {
		return err
	}
	n.keys.Store(keys)
	n.fleetID, cfg.Keys = keys.FleetID, keys.Gossip

	cfg.Gossip, err = netaddr.Resolve(cmp.Or(n.cfg.Gossip, netaddr.GossipPort), netaddr.GossipPort)
	if err != nil {
		return &config.Error{Key: "gossip", Err: err}
	}
	cfg.Advertise, _ = netip.ParseAddr(n.cfg.Advertise) // valid, or else unset
	for _, seed := range n.cfg.Join {
		hostPort, _ := netaddr.HostPort(seed, netaddr.GossipPort) // valid
		if strings.HasPrefix(hostPort, ":") {
			hostPort = "localhost" + hostPort
		}
		cfg.Seeds = append(cfg.Seeds, hostPort)
	}

	n.peerListener, err = netaddr.Listen("--peer", cmp.Or(n.cfg.Peer, netip.AddrPortFrom(cfg.Gossip.Addr(), 0).String()))
	if err != nil {
		return err
	}
	cfg.PeerPort = netaddr.Of(n.peerListener.Addr()).Port()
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

// joinSite starts to answer peers, and looks for them.
func (n *Node) joinSite() error {
	if n.peerListener == nil {
		return nil
	}
	n.peerServer.Store(peer.Serve(n.peerListener, n.keys.Load, n.answerPeer, n.logger))
	n.tasks.Every(10*time.Second, n.changed, n.followMembership)
	n.tasks.Every(n.rebalancer.settle, n.rebalancer.wake, n.rebalance)
	if n.cfg.SecretFile != "" {
		n.tasks.Every(secretInterval, nil, n.secretReader())
	}
	if err := n.fleet.Join(n.tasks.Context()); err != nil {
		return explainFleetError(err)
	}
	n.catchUp(n.tasks.Context(), catchUpPeers)
	n.tasks.Every(catchUpInterval, nil, func(ctx context.Context) { n.catchUp(ctx, 1) })
	if n.keys.Load().Weak {
		n.logger.Warn("the fleet's secret is short enough to guess; openssl rand -hex 32 makes a good one")
	}
	return nil
}

func explainFleetError(err error) error {
	switch {
	case errors.Is(err, cooperation.ErrWrongKey):
		return fmt.Errorf("%w; give every node the same CAIRN_SECRET or --secret-file", err)
	case errors.Is(err, cooperation.ErrNameTaken):
		return fmt.Errorf("%w; give this node another with --name", err)
	}
	return err
}

func (n *Node) followMembership(ctx context.Context) {
	var targets []peer.Target
	for _, m := range n.fleet.Members() {
		if m.Status == cooperation.Alive {
			targets = append(targets, targetOf(m))
		}
	}
	n.peers.Retain(targets)
	if cutOff := n.graph().ToOrigin(n.ownSite()) == topology.Unreachable; n.cutOff.Swap(cutOff) != cutOff && cutOff {
		n.logger.Warn("no links lead from this site to a gateway, so its misses pass no other cache", "site", n.ownSite(), "links", strings.Join(n.cfg.Link, ","))
	}
	n.catchUp(ctx, catchUpPeers)
}

func (n *Node) hangUpOnPeers() {
	if server := n.peerServer.Load(); server != nil {
		server.HangUp()
	} else if n.peerListener != nil {
		_ = n.peerListener.Close() // nothing has used it
	}
}

func (n *Node) closeSite() (err error) {
	if server := n.peerServer.Load(); server != nil {
		server.Close()
	}
	if n.fleet != nil {
		err = n.fleet.Close()
	}
	if n.peers != nil {
		n.peers.Close()
	}
	return err
}
