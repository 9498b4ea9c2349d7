package proxy

import (
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
	"github.com/cairnproxy/cairn/internal/observe/admin"
)

// AdminHandler returns the admin API and the dashboard, to mount in a server of your
// own, under a prefix if that is stripped. Without an AdminToken it gives more than
// health only to a server that listens on loopback.
func (n *Node) AdminHandler() http.Handler { return n.adminHandler(false) }

func (n *Node) adminHandler(exposed bool) http.Handler {
	return admin.Handler(adminView{n}, admin.Options{
		Guard:   admin.Guard{Token: n.cfg.AdminToken, Exposed: exposed},
		Metrics: n.metricsHandler(),
		Pprof:   n.cfg.Pprof,
	})
}

func readAdminToken(cfg *config.Config) error {
	if cfg.AdminTokenFile == "" {
		cfg.AdminToken = strings.TrimSpace(cfg.AdminToken)
		return nil
	}
	var err error
	if cfg.AdminToken, err = admin.ReadToken(cfg.AdminTokenFile); err != nil {
		return &config.Error{Key: "admin-token-file", Err: err}
	}
	return nil
}

// adminView is a node with the further methods that its admin API needs.
type adminView struct{ *Node }

func (n adminView) Purge(ctx context.Context, p admin.Purge) ([]string, error) {
	return n.Node.Purge(ctx, Purge(p))
}

func (n adminView) Status() admin.Status {
	s := admin.Status{
		Name:    n.Name(),
		Ready:   n.Ready(),
		Memory:  int64(n.cfg.Memory),
		Waiting: n.pending.Waiting(),
		Purges:  n.purges.Generation(),

		Answers:        n.counters.answers(),
		PeerRequests:   n.counters.peerRequests.Value(),
		OriginRequests: n.counters.originRequests.Value(),
		GossipBytes:    n.fleet.GossipBytes(),
	}
	s.Objects, s.Bytes = n.store.Usage()
	s.DiskObjects, s.DiskBytes = n.store.DiskUsage()
	return s
}

func (n adminView) Fleet(ctx context.Context) (fleet []admin.FleetMember) {
	statuses, _ := poll(ctx, n.Node, peer.OpStatus, nil, n.Status())
	for _, m := range n.Members() {
		member := admin.FleetMember{Member: m}
		if status, answered := statuses[m.Name]; answered {
			member.Node = &status
		}
		fleet = append(fleet, member)
	}
	return fleet
}

const pollTimeout = 2 * time.Second

// poll puts a question to every living peer. Answers are JSON, since they are only
// for showing. It returns them by node, with this node's own, and who gave none.
func poll[T any](ctx context.Context, n *Node, op peer.Op, question []byte, own T) (answers map[string]T, silent []string) {
	ctx, cancel := context.WithTimeout(ctx, pollTimeout)
	defer cancel()
	answers = map[string]T{n.Name(): own}
	var mu sync.Mutex
	var asking sync.WaitGroup
	for _, m := range n.livePeers() {
		asking.Go(func() {
			var answer T
			payload, err := n.callPeer(ctx, m, op, peer.Message{Payload: question})
			if err == nil {
				err = json.Unmarshal(payload, &answer)
			}
			mu.Lock()
			defer mu.Unlock()
			if err != nil {
				silent = append(silent, m.Name)
			} else {
				answers[m.Name] = answer
			}
		})
	}
	asking.Wait()
	slices.Sort(silent)
	return answers, silent
}
