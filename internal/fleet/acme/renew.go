package acme

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"net/netip"
	"path"
	"slices"
	"time"
)

const (
	checkInterval = 250 * time.Millisecond
	// DefaultSettle is how long a node of a fleet waits after its start before it orders. Nodes that
	// start together try their seeds twice in that time, and so learn what any of them has kept.
	DefaultSettle = 5 * time.Second
	maxSettling   = 30 * time.Second
	orderTimeout  = 5 * time.Minute

	firstBackoff = 4 * time.Second
	maxBackoff   = 20 * time.Minute
	// turnTime is how much longer than its peers a node waits after its own failure. It may be the
	// only one that cannot reach the authority.
	turnTime = time.Second
)

// Start has the manager order and renew from now on. secure is the address of the node's TLS port.
func (m *Manager) Start(secure netip.AddrPort, hasPlain bool) {
	m.authority.useListeners(secure, hasPlain)
	generation, quietAt, checked := m.opts.Cluster.Generation(), time.Now().Add(m.opts.Settle), time.Now()
	m.opts.Tasks.Every(checkInterval, nil, func(ctx context.Context) {
		if now := m.opts.Cluster.Generation(); now != generation { // a new member may bring a certificate
			generation, quietAt = now, latest(quietAt, time.Now().Add(m.opts.Settle/5))
		}
		if m.opts.Cluster.InFleet() && time.Now().Before(quietAt) && time.Since(checked) < maxSettling {
			return
		}
		m.orderNext(ctx)
		m.askAdvice(ctx)
		checked = time.Now()
	})
}

func latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}

// orderNext places at most one order. Hosts that have failed least come first, and a host whose lock a
// peer holds is skipped, so that an order which hangs holds up few others.
func (m *Manager) orderNext(ctx context.Context) {
	due := slices.DeleteFunc(m.Hosts(), func(host string) bool { return !m.isDue(ctx, host) })
	slices.SortStableFunc(due, func(a, b string) int { return m.lastOrder(ctx, a).Failures - m.lastOrder(ctx, b).Failures })
	for _, host := range due {
		if !m.opts.Cluster.Fleet().Ready() {
			return
		}
		lock := "order_" + host
		if locked, _ := m.store.TryLock(ctx, lock); locked { // an error means that the node is closing
			m.order(ctx, host)
			_ = m.store.Unlock(context.WithoutCancel(ctx), lock) // it cannot fail
			return
		}
	}
}

// RenewalTime returns when a certificate is to be renewed: with a third of its life left, or
// sooner if the authority says so.
func (m *Manager) RenewalTime(c *tls.Certificate) time.Time {
	due := c.Leaf.NotAfter.Add(-lifetime(c) / 3)
	if advised := m.advice.of(c).renew; !advised.IsZero() && advised.Before(due) {
		return advised
	}
	return due
}

func lifetime(c *tls.Certificate) time.Duration { return c.Leaf.NotAfter.Sub(c.Leaf.NotBefore) }

func (m *Manager) isDue(ctx context.Context, host string) bool {
	if c := m.Certificate(host); c != nil && time.Now().Before(m.RenewalTime(c)) {
		return false
	}
	last := m.lastOrder(ctx, host)
	if last.Failures > 0 && last.Node == m.opts.Cluster.Name() {
		last.Next = last.Next.Add(turnTime)
	}
	return time.Now().After(last.Next)
}

// outcome is what the whole fleet knows of a host's last order, so that it backs off as one.
type outcome struct {
	Node     string    `json:"node"`
	Failures int       `json:"failures"` // in a row
	Next     time.Time `json:"next"`     // no order is placed before this time
}

func (m *Manager) outcomeKey(host string) string { return path.Join("orders", m.authority.key(), host) }

func (m *Manager) lastOrder(ctx context.Context, host string) (last outcome) {
	if value, err := m.store.Load(ctx, m.outcomeKey(host)); err == nil {
		_ = json.Unmarshal(value, &last) // what cannot be read holds no order back
	}
	return last
}

// order orders a host's certificate, and stores the outcome for the fleet. The caller must hold the host's lock.
func (m *Manager) order(ctx context.Context, host string) {
	if !m.isDue(ctx, host) { // a peer was first
		return
	}
	limited, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	this := outcome{Node: m.opts.Cluster.Name(), Failures: m.lastOrder(ctx, host).Failures}
	m.opts.Logger.Info("ordering a certificate", "host", host, "authority", m.authority.issuer.CA)
	err := m.authority.order(limited, host, this.Failures > 0)
	switch certificate := m.Certificate(host); {
	case ctx.Err() != nil:
		return
	case err != nil || certificate == nil:
		this.Failures++
		wait := backoff(this.Failures, isRateLimit(err), certificate)
		this.Next = time.Now().Add(wait)
		m.Failed.Add(1)
		m.opts.Logger.Error("cannot get a certificate", "host", host, "cause", err, "has_one", certificate != nil, "retry_in", wait.String())
	default:
		// The pause keeps a wrong clock from making every new certificate due at once.
		this.Failures, this.Next = 0, time.Now().Add(min(lifetime(certificate)/4, time.Hour))
		m.Issued.Add(1)
		m.opts.Logger.Info("got a certificate", "host", host, "expires", certificate.Leaf.NotAfter)
	}
	value, _ := json.Marshal(this)                    // plain values cannot fail
	_ = m.store.Store(ctx, m.outcomeKey(host), value) // nor can this
}

// backoff doubles with each failure, but leaves ten tries for the last third of a certificate's life.
func backoff(failures int, rateLimited bool, held *tls.Certificate) time.Duration {
	wait := min(firstBackoff<<min(failures-1, 20), maxBackoff)
	if rateLimited { // certmagic does not pass Retry-After on
		wait = maxBackoff
	}
	if held != nil {
		wait = min(wait, lifetime(held)/30)
	}
	return wait
}
