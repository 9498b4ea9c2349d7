package certstore

import (
	"context"
	"encoding/json"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

const (
	callTimeout = 3 * time.Second
	// repairInterval is how often a node compares its records with a peer's, to find a lost push.
	repairInterval = 30 * time.Second
	// maxReplySize keeps a reply well within a frame. The caller asks again for the rest.
	maxReplySize = 2 << 20
)

// exchange is a call of [peer.OpCertificates], and its reply.
type exchange struct {
	Records map[string]*record `json:"records,omitempty"`
	// Pull asks for the records that are newer than those in Have: all, or Only one.
	Pull bool               `json:"pull,omitempty"`
	Have map[string]version `json:"have,omitempty"`
	Only string             `json:"only,omitempty"`
	// More says that the reply was full.
	More bool `json:"more,omitempty"`
}

// ServeExchange answers [peer.OpCertificates].
func (s *Store) ServeExchange(payload []byte) ([]byte, error) {
	var call exchange
	if err := json.Unmarshal(payload, &call); err != nil {
		return nil, err
	}
	s.merge(call.Records)
	reply, size := exchange{Records: map[string]*record{}}, 0
	s.mu.RLock()
	defer s.mu.RUnlock()
	for name, r := range s.records {
		if !call.Pull || (call.Only != "" && call.Only != name) || !r.version.after(call.Have[name]) {
			continue
		}
		if size > maxReplySize {
			reply.More = true
			break
		}
		reply.Records[name] = r
		for _, value := range r.Files {
			size += len(value)
		}
	}
	return json.Marshal(reply)
}

// push gives records to all peers. One that misses them pulls them later.
func (s *Store) push(ctx context.Context, records map[string]*record) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	payload, _ := json.Marshal(exchange{Records: records}) // plain values cannot fail
	s.opts.Cluster.CallAll(ctx, s.opts.Cluster.LivePeers(), peer.OpCertificates, payload)
}

// Refresh asks all peers for a newer value of a key.
func (s *Store) Refresh(ctx context.Context, key string) {
	name, _ := split(key)
	s.pull(ctx, s.opts.Cluster.LivePeers(), name)
}

// pull takes what is newer at some peers, and reports which of them have answered.
func (s *Store) pull(ctx context.Context, from []cooperation.Member, only string) (answered []bool) {
	return tasks.FanOut(from, func(m cooperation.Member) bool {
		for {
			reply, err := s.pullOnce(ctx, m, only)
			if err != nil {
				return abstains(err)
			}
			if s.merge(reply.Records) == 0 || !reply.More {
				return true
			}
		}
	})
}

func (s *Store) pullOnce(ctx context.Context, from cooperation.Member, only string) (reply exchange, _ error) {
	call := exchange{Pull: true, Only: only, Have: map[string]version{}}
	s.mu.RLock()
	for name, r := range s.records {
		if only == "" || only == name {
			call.Have[name] = r.version
		}
	}
	s.mu.RUnlock()

	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	payload, _ := json.Marshal(call) // plain values cannot fail
	payload, err := s.opts.Cluster.Call(ctx, from, peer.OpCertificates, peer.Message{Payload: payload})
	if err != nil {
		return reply, err
	}
	err = json.Unmarshal(payload, &reply)
	return reply, err
}

// abstains reports whether a call has failed because the peer takes no part in ACME.
func abstains(err error) bool {
	_, reported := errors.AsType[peer.RemoteError](err)
	return reported
}

// followPeers pulls from each member that appears, and now and then from any one.
func (s *Store) followPeers() {
	if !s.opts.Cluster.InFleet() {
		return
	}
	changed, pulled := tasks.NewSignal(), map[string]bool{}
	s.opts.Cluster.OnChange(changed.Raise)
	s.opts.Tasks.Every(time.Second, changed, func(ctx context.Context) {
		var fresh []cooperation.Member
		before := pulled
		pulled = map[string]bool{}
		for _, m := range s.opts.Cluster.LivePeers() {
			pulled[m.Name] = before[m.Name]
			if !before[m.Name] {
				fresh = append(fresh, m)
			}
		}
		for i, answered := range s.pull(ctx, fresh, "") {
			pulled[fresh[i].Name] = answered
		}
	})
	s.opts.Tasks.Every(repairInterval, nil, func(ctx context.Context) {
		if peers := s.opts.Cluster.LivePeers(); len(peers) > 0 {
			s.pull(ctx, []cooperation.Member{peers[rand.N(len(peers))]}, "")
		}
	})
}
