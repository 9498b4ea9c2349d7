package proxy

import (
	"context"
	"fmt"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

// answerPeer is the handler of the peer port. It gives each operation to the part that owns it.
func (n *Node) answerPeer(ctx context.Context, call peer.Call) (reply peer.Message, err error) {
	switch call.Op {
	case peer.OpPing:
	case peer.OpSummary:
		reply.Payload, err = n.cluster.Fleet().ServePull(call.Payload)
	case peer.OpDial:
		reply.Tunnel, err = n.routes.ServeDial(ctx, string(call.Payload))

	case peer.OpGet:
		return n.cache.ServeGet(ctx, call)
	case peer.OpHolds:
		err = n.cache.ServeHolds(call.Payload)
	case peer.OpHunt:
		reply.Payload, err = n.cache.ServeHunt(ctx, call.Payload)
	case peer.OpNotify:
		err = n.cache.ServeNotify(call.Payload)

	case peer.OpPurge:
		reply.Payload, err = n.purger.ServeSync(ctx, call.Payload)
	case peer.OpInvalidate:
		reply.Payload = n.purger.ServeInvalidate(call.Payload)
	case peer.OpLeases:
		reply.Payload, err = n.purger.ServeLeases(call.Payload)
	case peer.OpRoster:
		reply.Payload, err = n.purger.ServeRoster(call.Payload)

	case peer.OpOffer:
		reply.Payload, err = n.mover.ServeOffer(call.Payload)
	case peer.OpGive:
		reply.Payload, err = n.mover.ServeGive(call.Message)

	case peer.OpCertificates, peer.OpLock:
		reply.Payload, err = n.certificates.ACME.ServePeer(call)

	case peer.OpStatus:
		reply.Payload, err = n.inspector.ServeStatus()
	case peer.OpLocate:
		reply.Payload, err = n.inspector.ServeLocate(call.Payload)
	case peer.OpHottest:
		reply.Payload, err = n.inspector.ServeHottest()
	case peer.OpSegments:
		reply.Payload, err = n.inspector.ServeSegments(call.Payload)
	case peer.OpAdvice:
		reply.Payload, err = n.inspector.ServeAdvice()
	case peer.OpHistory:
		reply.Payload, err = n.inspector.ServeHistory()
	case peer.OpTail:
		reply.Payload, err = n.inspector.ServeTail(call.Payload)
	case peer.OpList:
		return n.inspector.ServeList(ctx, call.Payload)
	default:
		err = fmt.Errorf("unknown operation %d", call.Op)
	}
	return reply, err
}
