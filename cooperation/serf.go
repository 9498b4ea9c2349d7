package cooperation

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/hashicorp/serf/serf"
)

// ErrGossipPortTaken means that another program listens on the gossip address.
var ErrGossipPortTaken = errors.New("address already in use")

// maxEventSize keeps an event, with its name and encryption, within one packet.
// Serf accepts larger ones and then never sends them.
const maxEventSize = 1100

func (f *Fleet) startSerf(events chan<- serf.Event) (err error) {
	f.keyring, err = memberlist.NewKeyring(f.cfg.Keys, f.cfg.Keys[0])
	if err != nil {
		return fmt.Errorf("gossip keys: %w", err)
	}
	logger := log.New(debugWriter{f.cfg.Logger}, "", 0)

	transport, err := listenForGossip(f.cfg.Gossip, logger)
	if err != nil {
		return err
	}

	list := memberlist.DefaultLANConfig()
	list.Transport = transport
	list.BindAddr, list.BindPort = f.cfg.Gossip.Addr().String(), transport.GetAutoBindPort()
	list.AdvertisePort = list.BindPort
	if f.cfg.Advertise.IsValid() {
		list.AdvertiseAddr = f.cfg.Advertise.String()
	}
	list.Keyring = f.keyring
	list.Label = f.cfg.Cluster
	list.Logger = logger
	// Compressing allocates 64 KiB for each packet, and most are small or hold random bits.
	list.EnableCompression = false
	list.GossipInterval = 100 * time.Millisecond
	list.TCPTimeout = 2 * time.Second
	list.PushPullInterval = 15 * time.Second
	// Without this a failed node could never return at a new address.
	list.DeadNodeReclaimTime = time.Millisecond

	conf := serf.DefaultConfig()
	conf.NodeName = f.cfg.Name
	conf.Tags = f.self.tags()
	conf.MemberlistConfig = list
	conf.EventCh = events
	conf.Logger = logger
	conf.UserEventSizeLimit = maxEventSize
	// Push/pull resends the whole buffer, and an old beacon is of no use.
	conf.EventBuffer = 64
	conf.BroadcastTimeout = 2 * time.Second
	conf.LeavePropagateDelay = 200 * time.Millisecond
	conf.ReconnectInterval = time.Second
	conf.ReconnectTimeout, conf.TombstoneTimeout = time.Hour, 10*time.Minute
	// Serf's vote on a name conflict can shut down the node that was there first.
	conf.EnableNameConflictResolution = false
	conf.Merge = rivalWatch{f}

	f.serf, err = serf.Create(conf)
	if err == nil {
		return nil
	}
	_ = transport.Shutdown()
	// memberlist flattens its errors to text.
	if strings.Contains(strings.ToLower(err.Error()), "no private ip") {
		return errors.New("this machine has no private address to give to peers: name the one to advertise")
	}
	return err
}

// listenForGossip opens the sockets ahead of Serf, which leaks a goroutine when it
// fails to.
func listenForGossip(at netip.AddrPort, logger *log.Logger) (*memberlist.NetTransport, error) {
	// A port that the system picks for TCP may be taken for UDP.
	const attempts = 10
	for range attempts {
		conf := &memberlist.NetTransportConfig{BindAddrs: []string{at.Addr().String()}, BindPort: int(at.Port()), Logger: logger}
		transport, err := memberlist.NewNetTransport(conf)
		if err == nil || !strings.Contains(err.Error(), ErrGossipPortTaken.Error()) {
			return transport, err
		}
		if at.Port() != 0 {
			break
		}
	}
	return nil, ErrGossipPortTaken
}

// SetKeys replaces [Config.Keys] while the node runs.
func (f *Fleet) SetKeys(keys [][]byte) error {
	if f.serf == nil || len(keys) == 0 {
		return errors.New("there must be a fleet, and at least one key")
	}
	for _, key := range keys {
		if err := memberlist.ValidateKey(key); err != nil {
			return err
		}
	}
	for _, key := range keys {
		if err := f.keyring.AddKey(key); err != nil {
			return err
		}
	}
	if err := f.keyring.UseKey(keys[0]); err != nil {
		return err
	}
	// From the end, because RemoveKey shifts later keys in a slice that gossip reads.
	for _, old := range slices.Backward(slices.Clone(f.keyring.GetKeys())) {
		if !slices.ContainsFunc(keys, func(key []byte) bool { return bytes.Equal(key, old) }) {
			if err := f.keyring.RemoveKey(old); err != nil {
				return err
			}
		}
	}
	return nil
}

// debugWriter takes the libraries' logs, which call routine events errors. What
// an operator must know is logged by this package in its own words.
type debugWriter struct{ logger *slog.Logger }

func (w debugWriter) Write(line []byte) (int, error) {
	w.logger.Debug(string(bytes.TrimSpace(line)))
	return len(line), nil
}
