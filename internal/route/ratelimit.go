package route

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"golang.org/x/time/rate"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/base/recent"
)

// maxClients is how many addresses a limiter tracks. Beyond it, the one that has been quiet
// the longest starts afresh.
const maxClients = 1 << 16

// limiter has a token bucket for each client address.
type limiter struct {
	perSecond rate.Limit
	burst     int
	buckets   *recent.Table[netip.Addr, *rate.Limiter]
}

func newLimiter(limit config.RateLimit) *limiter {
	if limit.PerSecond == 0 {
		return nil
	}
	burst := cmp.Or(limit.Burst, int(math.Ceil(limit.PerSecond)))
	refill := time.Duration(min(float64(burst)/limit.PerSecond, 1e9) * float64(time.Second))
	return &limiter{rate.Limit(limit.PerSecond), burst, recent.New[netip.Addr, *rate.Limiter](maxClients, refill+time.Second)}
}

// HasRateLimit reports whether a rule limits the rate of requests.
func (r *Route) HasRateLimit() bool { return r.effect.RateLimit.PerSecond > 0 }

// Throttle counts a request against the route's rate limit, which it must have. It returns how long
// the client should wait, or 0 if the request is within the limit.
func (r *Route) Throttle(client netip.Addr, now time.Time) (wait time.Duration) {
	l := r.latest(func(rule *rule) bool { return rule.limiter != nil }).limiter
	l.buckets.Update(client, now, func(bucket *rate.Limiter) *rate.Limiter {
		if bucket == nil {
			bucket = rate.NewLimiter(l.perSecond, l.burst)
		}
		if !bucket.AllowN(now, 1) {
			wait = max(time.Duration(min((1-bucket.TokensAt(now))/float64(l.perSecond), 1e9)*float64(time.Second)), 1)
		}
		return bucket
	})
	return wait
}
