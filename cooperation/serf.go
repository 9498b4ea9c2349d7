package cooperation

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"log/slog"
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
	if f.keyring, err = memberlist.NewKeyring(f.cfg.Keys, f.cfg.Keys[0]); err != nil {
		return fmt.Errorf("gossip keys: %w", err)
	}
	logger := log.New(debugWriter{f.cfg.Logger}, "", 0)

	list := memberlist.DefaultLANConfig()
	list.BindAddr, list.BindPort = f.cfg.Gossip.Addr().String(), int(f.cfg.Gossip.Port())
	list.AdvertisePort = list.BindPort
	if f.cfg.Advertise.IsValid() {
		list.AdvertiseAddr = f.cfg.Advertise.String()
	}
	list.Keyring = f.keyring
	list.Label = f.cfg.Cluster
	list.Logger = logger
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
	conf.ReconnectTimeout, conf.TombstoneTimeout = time.Hour, time.Hour
	// Serf's vote on a name conflict can shut down the node that was there first.
	conf.EnableNameConflictResolution = false
	conf.Merge = rivalWatch{f}

	f.serf, err = serf.Create(conf)
	// memberlist flattens its errors to text.
	switch {
	case err == nil:
		return nil
	case strings.Contains(err.Error(), ErrGossipPortTaken.Error()):
		return ErrGossipPortTaken
	case strings.Contains(strings.ToLower(err.Error()), "no private ip"):
		return errors.New("this machine has no private address to give to peers: name the one to advertise")
	}
	return err
}

// SetKeys replaces [Config.Keys] while the node runs.
func (f *Fleet) SetKeys(keys [][]byte) error {
	if f.serf == nil || len(keys) == 0 {
		return errors.New("there must be a fleet, and at least one key")
	}
	for _, key := range keys {
		if err := f.keyring.AddKey(key); err != nil {
			return err
		}
	}
	if err := f.keyring.UseKey(keys[0]); err != nil {
		return err
	}
	for _, old := range slices.Clone(f.keyring.GetKeys()) {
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
