package certstore

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"maps"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/tasks"
	"github.com/cairnproxy/cairn/internal/fleet/cluster"
	"github.com/cairnproxy/cairn/internal/fleet/peer"
)

const (
	// leaseTime is how long a lock outlives its holder.
	leaseTime = 8 * time.Second
	// silencePatience is how long a member that gossip holds to be alive may fail to answer,
	// before a lock is taken without it.
	silencePatience = 30 * time.Second
	retryPause      = 300 * time.Millisecond
)

// locker holds a lock when every living member has granted it a lease. Two nodes that share any
// member therefore exclude each other. The two sides of a partition do not, and each orders once.
type locker struct {
	cluster *cluster.Cluster

	mu     sync.Mutex
	leases map[string]lease  // that this node has granted, also to itself
	held   map[string]string // the tokens of the locks that it holds
}

type lease struct {
	token string
	until time.Time
}

// lockCall is a call of [peer.OpLock]. The reply is whether the lease is granted.
type lockCall struct {
	Name    string `json:"name"`
	Token   string `json:"token"`
	Release bool   `json:"release,omitempty"`
}

func newLocker(c *cluster.Cluster, group *tasks.Group) *locker {
	l := &locker{cluster: c, leases: map[string]lease{}, held: map[string]string{}}
	group.Every(leaseTime/4, nil, l.renew)
	return l
}

// ServeLock answers [peer.OpLock].
func (l *locker) ServeLock(payload []byte) ([]byte, error) {
	var call lockCall
	if err := json.Unmarshal(payload, &call); err != nil {
		return nil, err
	}
	return json.Marshal(l.grant(call))
}

func (l *locker) grant(call lockCall) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	now := time.Now()
	maps.DeleteFunc(l.leases, func(_ string, granted lease) bool { return now.After(granted.until) })
	switch granted, taken := l.leases[call.Name]; {
	case taken && granted.token != call.Token, !taken && len(l.leases) >= maxRecords:
		return false
	case call.Release:
		delete(l.leases, call.Name)
	default:
		l.leases[call.Name] = lease{call.Token, now.Add(leaseTime)}
	}
	return true
}

func (l *locker) ask(ctx context.Context, m cooperation.Member, call lockCall) (granted bool, _ error) {
	if m.Name == l.cluster.Name() {
		return l.grant(call), nil
	}
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	payload, _ := json.Marshal(call) // plain values cannot fail
	payload, err := l.cluster.Call(ctx, m, peer.OpLock, peer.Message{Payload: payload})
	if abstains(err) {
		return true, nil
	}
	return string(payload) == "true", err
}

// tell asks all members at once, and ignores what they say.
func (l *locker) tell(ctx context.Context, members []cooperation.Member, call lockCall) {
	tasks.FanOut(members, func(m cooperation.Member) error {
		_, err := l.ask(ctx, m, call)
		return err
	})
}

// members returns the living members, sorted by name.
func (l *locker) members() (alive []cooperation.Member) {
	for _, m := range l.cluster.Fleet().Members() {
		if m.Status == cooperation.Alive || m.Name == l.cluster.Name() {
			alive = append(alive, m)
		}
	}
	return alive
}

// acquire takes a lock, and reports false if a member refuses or ctx ends. It retries while a member
// does not answer, for up to silencePatience.
func (l *locker) acquire(ctx context.Context, name string) bool {
	call := lockCall{Name: name, Token: rand.Text()}
	for began := time.Now(); ; {
		granted, silent := l.try(ctx, call, time.Since(began) > silencePatience)
		if granted {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.held[name] = call.Token
			return true
		}
		if !silent || !tasks.Sleep(ctx, retryPause) {
			return false
		}
	}
}

// try asks the members one by one. All nodes ask in the same order, so of two that contend, one
// is refused at the first member and leaves the rest to the other.
func (l *locker) try(ctx context.Context, call lockCall, skipSilent bool) (granted, silent bool) {
	members := l.members()
	for i, m := range members {
		if granted, err := l.ask(ctx, m, call); !granted && (err == nil || !skipSilent || ctx.Err() != nil) {
			call.Release = true
			l.tell(context.WithoutCancel(ctx), members[:i], call)
			return false, err != nil
		}
	}
	return true, false
}

// renew renews the leases of the locks that this node holds. That also tells the members that have
// joined since a lock was taken.
func (l *locker) renew(ctx context.Context) {
	l.mu.Lock()
	held := maps.Clone(l.held)
	l.mu.Unlock()
	var calls sync.WaitGroup
	for name, token := range held {
		calls.Go(func() { l.tell(ctx, l.members(), lockCall{Name: name, Token: token}) })
	}
	calls.Wait()
}

func (l *locker) release(ctx context.Context, name string) {
	l.mu.Lock()
	token := l.held[name]
	delete(l.held, name)
	l.mu.Unlock()
	l.tell(ctx, l.members(), lockCall{Name: name, Token: token, Release: true})
}
