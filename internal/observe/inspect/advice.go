package inspect

import (
	"context"
	"encoding/json"
	"maps"

	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/observe/advice"
	"github.com/cairnproxy/cairn/internal/observe/history"
)

// ServeAdvice answers [peer.OpAdvice].
func (i *Inspector) ServeAdvice() ([]byte, error) { return json.Marshal(i.opts.Advisor.Evidence()) }

// Advice implements [admin.Node].
func (i *Inspector) Advice(ctx context.Context) admin.Advice {
	own := i.opts.Advisor.Evidence()
	all, silent := poll(ctx, i.opts.Cluster, peer.OpAdvice, nil, own)
	for node, evidence := range all {
		if node != i.opts.Cluster.Name() {
			own.Add(evidence)
		}
	}
	a := advice.Advise(own)
	a.Silent = silent
	return a
}

// ServeHistory answers [peer.OpHistory].
func (i *Inspector) ServeHistory() ([]byte, error) { return json.Marshal(i.history.Seconds()) }

// History implements [admin.Node].
func (i *Inspector) History(ctx context.Context) admin.History {
	all, _ := poll(ctx, i.opts.Cluster, peer.OpHistory, nil, i.history.Seconds())
	return admin.History{Seconds: history.Sum(maps.Values(all))}
}

func (i *Inspector) traffic() admin.Traffic {
	a := answersIn(i.opts.Counters)
	return admin.Traffic{
		Local: float64(a.Local), Peer: float64(a.Peer), Origin: float64(a.Origin), Own: float64(a.Own), Fetches: float64(i.opts.Counters.OriginRequests.Value()),
	}
}
