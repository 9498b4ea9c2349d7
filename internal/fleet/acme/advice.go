package acme

import (
	"context"
	"crypto/tls"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"
)

// advice is when the authority would have certificates renewed (RFC 9773). That is how it warns
// of a revocation. The zero value is ready.
type advice struct {
	mu      sync.Mutex
	byCert  map[*tls.Certificate]advised
	nextAsk time.Time // used only by the goroutine that asks
}

type advised struct {
	renew    time.Time // zero if the authority has not said
	askAgain time.Time
}

func (a *advice) of(c *tls.Certificate) advised {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.byCert[c]
}

// askAdvice fetches the renewal information of each certificate for which it is missing or out of date.
func (m *Manager) askAdvice(ctx context.Context) {
	if time.Now().Before(m.advice.nextAsk) {
		return
	}
	current, failed := map[*tls.Certificate]advised{}, false
	for _, host := range m.hosts.Load().names {
		c := m.Certificate(host)
		if c == nil {
			continue
		}
		got := m.advice.of(c)
		if time.Now().After(got.askAgain) && !failed {
			if fresh, err := m.adviceOn(ctx, c); err == nil {
				got = fresh
			} else { // the authority is down, or gives no advice
				got.askAgain, failed = time.Now().Add(time.Hour), true
			}
		}
		current[c] = got
	}
	m.advice.mu.Lock()
	defer m.advice.mu.Unlock()
	m.advice.byCert = current
	if failed {
		m.advice.nextAsk = time.Now().Add(time.Minute)
	}
}

func (m *Manager) adviceOn(ctx context.Context, c *tls.Certificate) (advised, error) {
	info, err := m.authority.renewalInfo(ctx, c)
	if err != nil {
		return advised{}, err
	}
	wait := 6 * time.Hour
	if info.RetryAfter != nil {
		wait = min(max(time.Until(*info.RetryAfter), time.Minute), 24*time.Hour)
	}
	// The time within the window comes from a hash of the certificate, so that every node picks the same.
	window := info.SuggestedWindow
	offset := time.Duration(xxhash.Sum64(c.Leaf.Raw) % uint64(window.End.Sub(window.Start)))
	return advised{renew: window.Start.Add(offset), askAgain: time.Now().Add(wait)}, nil
}
