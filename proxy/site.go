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
	"github.com/cairnproxy/cairn/internal/netaddr"
	"github.com/cairnproxy/cairn/internal/peer"
	"github.com/cairnproxy/cairn/internal/seam"
	"github.com/cairnproxy/cairn/internal/secret"
	"github.com/cairnproxy/cairn/internal/tasks"
	"github.com/cairnproxy/cairn/naming"
)

// site is a node's ties to its peers. A node that runs alone is a fleet of one,
// with no keys and no peer port.
type site struct {
	fleet   *cooperation.Fleet
	fleetID string
	keys    atomic.Pointer[secret.Keys]
	changed tasks.Signal

	peers        *peer.Client
	peerListener net.Listener
	peerServer   *peer.Server
}

// openSite binds the gossip and peer ports, but talks to nobody yet.
func (n *Node) openSite(opts seam.Options) (err error) {
	n.changed = tasks.NewSignal()
	n.fleetID = rand.Text()
	n.peers = peer.NewClient(n.keys.Load, opts.DialPeer, n.logger)
	cfg := cooperation.Config{
		Cluster: n.cfg.Cluster,
		Weight:  n.cfg.Weight,
		Pull:    n.pullSummary,
		Changed: n.changed.Raise,
		Logger:  n.logger,
		Now:     n.now,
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

func (n *Node) readKeys() (keys *secret.Keys, err error) {
	text := n.cfg.Secret
	if n.cfg.SecretFile != "" {
		text, err = secret.ReadFile(n.cfg.SecretFile)
	}
	if err == nil {
		keys, err = secret.Derive(text, n.cfg.Cluster)
	}
	if err != nil {
		return nil, &config.Error{Key: "secret-file", Err: fmt.Errorf("cannot use the secret: %w", err)}
	}
	return keys, nil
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
	n.peerServer = peer.Serve(n.peerListener, n.keys.Load, n.answerPeer, n.logger)
	n.tasks.Every(10*time.Second, n.changed, n.followMembership)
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

func (n *Node) followMembership(context.Context) {
	var targets []peer.Target
	for _, m := range n.fleet.Members() {
		if m.Status == cooperation.Alive {
			targets = append(targets, targetOf(m))
		}
	}
	n.peers.Retain(targets)
	n.loans.doubt(n.now())
	n.hintStrays()
}

func (n *Node) closePeerPort() error {
	switch {
	case n.peerServer != nil:
		return n.peerServer.Close()
	case n.peerListener != nil:
		return n.peerListener.Close()
	}
	return nil
}

func (n *Node) closeSite() (err error) {
	if n.fleet != nil {
		err = n.fleet.Close()
	}
	if n.peers != nil {
		n.peers.Close()
	}
	return err
}

func targetOf(m cooperation.Member) peer.Target { return peer.Target{Name: m.Name, Addr: m.Peer} }

func (n *Node) pullSummary(ctx context.Context, from cooperation.Member, request []byte) ([]byte, error) {
	return n.callPeer(ctx, from, peer.OpSummary, peer.Message{Payload: request})
}

// callPeer makes a call whose reply has no body.
func (n *Node) callPeer(ctx context.Context, to cooperation.Member, op peer.Op, call peer.Message) ([]byte, error) {
	reply, err := n.peers.Call(ctx, targetOf(to), op, call, nil)
	if reply.Stream != nil {
		_ = reply.Stream.Close() // nothing was wanted of it
	}
	return reply.Payload, err
}

// answerPeer is the handler of the peer port.
func (n *Node) answerPeer(ctx context.Context, call peer.Call) (reply peer.Message, err error) {
	switch call.Op {
	case peer.OpPing:
	case peer.OpGet:
		return n.answerGet(ctx, call)
	case peer.OpSummary:
		reply.Payload, err = n.fleet.ServePull(call.Payload)
	case peer.OpPurge:
		reply.Payload, err = n.answerPurge(call.Payload)
	case peer.OpInvalidate:
		n.invalidateAsOwner(ctx, naming.Name(call.Payload))
	default:
		err = fmt.Errorf("unknown operation %d", call.Op)
	}
	return reply, err
}
