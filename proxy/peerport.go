package proxy

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/wire"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/naming"
)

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
		(*wire.Writer)(&reply.Payload).Bool(n.mayBeAlive(wire.NewReader(call.Payload).Fixed()))
	case peer.OpHunt:
		reply.Payload, err = n.answerHunt(ctx, call.Payload)
	case peer.OpNotify:
		err = n.answerNotify(call.Payload)
	case peer.OpDial:
		reply.Tunnel, err = n.answerDial(ctx, string(call.Payload))
	case peer.OpHolds:
		err = n.answerHolds(call.Payload)
	case peer.OpOffer:
		reply.Payload, err = n.answerOffer(call.Payload)
	case peer.OpGive:
		var accepted bool
		accepted, err = n.answerGive(call)
		(*wire.Writer)(&reply.Payload).Bool(accepted)
	case peer.OpStatus:
		reply.Payload, err = json.Marshal(adminView{n}.Status())
	case peer.OpLocate:
		reply.Payload, err = json.Marshal(n.sight(naming.Name(call.Payload)))
	case peer.OpHottest:
		reply.Payload, err = json.Marshal(n.ownHottest())
	default:
		err = fmt.Errorf("unknown operation %d", call.Op)
	}
	return reply, err
}
