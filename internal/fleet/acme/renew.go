package acme

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"net/netip"
	"path"
	"time"
)

const (
	checkInterval = 250 * time.Millisecond
	// settleTime is how long membership must stand still before an order. Nodes that start
	// together have by then found each other, and what any of them has kept.
	settleTime   = 1500 * time.Millisecond
	maxSettling  = 30 * time.Second
	orderTimeout = 5 * time.Minute

	firstBackoff = 4 * time.Second
	maxBackoff   = 20 * time.Minute
	// turnTime is how much longer than its peers a node waits after its own failure. It may be the
	// only one that cannot reach the authority.
	turnTime = time.Second
)

// Start has the manager order and renew from now on. secure is the address of the node's TLS port.
func (m *Manager) Start(secure netip.AddrPort, hasPlain bool) {
	m.authority.useListeners(secure, hasPlain)
	generation, changed, settled := m.opts.Cluster.Generation(), time.Now(), time.Now()
	m.opts.Tasks.Every(checkInterval, nil, func(ctx context.Context) {
		if now := m.opts.Cluster.Generation(); now != generation {
			generation, changed = now, time.Now()
		}
		if m.opts.Cluster.InFleet() && time.Since(changed) < settleTime && time.Since(settled) < maxSettling {
			return
		}
		for _, host := range m.hosts.Load().names {
			if ctx.Err() == nil && m.opts.Cluster.Fleet().Ready() && m.isDue(ctx, host) {
				m.order(ctx, host)
			}
		}
		m.askAdvice(ctx)
		settled = time.Now()
	})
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
	Next     time.Time `json:"next"`     // no order is placed before
}

func (m *Manager) outcomeKey(host string) string { return path.Join("orders", m.authority.key(), host) }

func (m *Manager) lastOrder(ctx context.Context, host string) (last outcome) {
	if value, err := m.store.Load(ctx, m.outcomeKey(host)); err == nil {
		_ = json.Unmarshal(value, &last) // what cannot be read holds no order back
	}
	return last
}

func (m *Manager) order(ctx context.Context, host string) {
	limited, cancel := context.WithTimeout(ctx, orderTimeout)
	defer cancel()
	lock := "order_" + host
	if m.store.Lock(limited, lock) != nil {
		return
	}
	defer func() { _ = m.store.Unlock(context.WithoutCancel(ctx), lock) }() // it cannot fail
	if !m.isDue(ctx, host) {                                                // a peer was first
		return
	}

	this := outcome{Node: m.opts.Cluster.Name(), Failures: m.lastOrder(ctx, host).Failures}
	m.opts.Logger.Info("ordering a certificate", "host", host, "authority", m.authority.issuer.CA)
	err := m.authority.order(limited, host, this.Failures > 0)
	switch certificate := m.Certificate(host); {
	case ctx.Err() != nil:
		return
	case err != nil || certificate == nil:
		this.Failures++
		wait := backoff(this.Failures, certificate)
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
func backoff(failures int, held *tls.Certificate) time.Duration {
	wait := min(firstBackoff<<min(failures-1, 20), maxBackoff)
	if held != nil {
		wait = min(wait, lifetime(held)/30)
	}
	return wait
}
