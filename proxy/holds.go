package proxy

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// maxKeysAsked is enough for the segments of 16 GiB.
const maxKeysAsked = 16384

var errLacking = errors.New("it lacks one of them")

// siteHolds reports whether each key is held here or by its owner. Summaries would say so
// without a round trip, but a second or two late.
func (n *Node) siteHolds(ctx context.Context, keys []uint64) bool {
	byOwner := map[string]wire.Writer{}
	for _, key := range keys {
		if n.store.Has(key) {
			continue
		}
		owner := n.fleet.Owner(key)
		if owner == n.Name() || owner == "" {
			return false
		}
		w := byOwner[owner]
		w.Fixed(key)
		byOwner[owner] = w
	}

	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	var asking errgroup.Group
	for owner, keys := range byOwner {
		member, _ := n.fleet.Member(owner)
		asking.Go(func() error {
			_, err := n.callPeer(ctx, member, peer.OpHolds, peer.Message{Payload: keys})
			return err
		})
	}
	return asking.Wait() == nil
}

func (n *Node) answerHolds(payload []byte) error {
	r := wire.NewReader(payload)
	for range len(payload) / 8 {
		if !n.store.Has(r.Fixed()) {
			return errLacking
		}
	}
	return nil
}
