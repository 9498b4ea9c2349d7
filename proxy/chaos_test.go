//go:build unix

package proxy_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// chaosLogSize is small, so that logs are trimmed all the time, and overflow now and then.
const chaosLogSize = 64 << 10

// chaos is a fleet to which everything happens at once. TestMain checks that no
// goroutine is left, and each request has a timeout.
type chaos struct {
	*Scenario
	random  *rand.Rand
	objects [chaosObjects]chaosObject
	history []string

	mu      sync.RWMutex // held to read while a node is in use
	members []*chaosNode

	absent   []*chaosNode // those with a disk
	lossy    bool         // the network has lost writes since the last audit
	crashes  int
	longAway bool // the clock has passed the time for which a disk is waited for
}

type chaosNode struct {
	*scenario.Node
	// floor is, for each object, the version that this node has confirmed a purge for.
	floor    [chaosObjects]atomic.Int64
	discards float64 // as it became ready
	gossip   string

	// These are for the time that it is absent.
	missed    int // bytes of purges
	forgotten bool
}

// TestChaos demands that no node serves a wrong body or one whose purge it has confirmed, and that
// the fleet loses no object that no purge covered. CHAOS_SEED is the first seed, and CHAOS_TIME how
// long to go on with further ones.
func TestChaos(t *testing.T) {
	t.Parallel()
	playSeeds(t, "CHAOS", playChaos)
}

func playChaos(t *testing.T, seed uint64) {
	c := &chaos{Scenario: scenario.New(t), random: rand.New(rand.NewPCG(seed, 0))}
	c.Tune = func(o *nodeopts.Options) { o.PurgeLogSize = chaosLogSize }
	c.Origin.Forget = true
	c.Origin.Answer("/", c.reply)
	defer func() {
		if t.Failed() {
			t.Log(strings.Join(c.history, "\n"))
		}
	}()
	for range 3 {
		c.join(nil)
	}
	c.readAll()

	for range 2 {
		c.underLoad(seed, func() {
			for step := 0; step < 40 && !t.Failed(); step++ {
				c.disturb()
				for range 5 {
					c.get(c.random)
				}
			}
		})
		if !t.Failed() {
			c.audit()
		}
	}
}

func (c *chaos) underLoad(seed uint64, f func()) {
	ctx, stop := context.WithCancel(c.Context())
	clients := scenario.Parallel(2, func(client int) {
		pace := time.NewTicker(10 * time.Millisecond)
		defer pace.Stop()
		for random := rand.New(rand.NewPCG(seed, uint64(client+1))); ctx.Err() == nil && !c.Failed(); <-pace.C {
			c.get(random)
		}
	})
	defer clients()
	defer stop()
	f()
}

func (c *chaos) note(format string, args ...any) {
	c.history = append(c.history, time.Now().Format("15:04:05.000 ")+fmt.Sprintf(format, args...))
}

func (c *chaos) anyMember() *chaosNode { return c.members[c.random.IntN(len(c.members))] }

func (c *chaos) disturb() {
	switch roll := c.random.IntN(100); {
	case roll < 4 && len(c.members)+len(c.absent) < 5:
		c.join(nil)
	case roll < 8 && len(c.absent) > 0:
		c.comeBack()
	case roll < 16 && len(c.members) > 2:
		c.leave(roll%2 == 0)
	case roll < 19:
		c.note("the network is lossy")
		c.Network.Lose(0.02, c.random.Uint64())
		c.lossy = true
	case roll < 27:
		c.Network.Heal()
	case roll < 31:
		c.passTime()
	case roll < 33 && len(c.absent) > 0:
		c.forget()
	case roll < 41:
		c.reload()
	case roll < 49:
		c.purgeUnrelated()
	case roll < 68:
		c.post()
	default:
		c.updateAndPurge()
	}
}

// routes draws the settings that may differ between nodes.
func (c *chaos) routes(cfg *config.Config) {
	query := []config.Query{{}, {Sort: true}, {Drop: []string{"b"}}}[c.random.IntN(3)]
	withRoute(c.Scenario, config.Route{Query: query})(cfg)
	cfg.Compress = c.random.IntN(2) == 0
}

func (c *chaos) reload() {
	n := c.anyMember()
	c.routes(&n.Config)
	c.note("%s reloads with %+v, compress %v", n.Name(), n.Config.Routes[0].Query, n.Config.Compress)
	if err := n.Reload(n.Config); err != nil {
		c.Error(err)
	}
}

// join adds a node, which may be one that was absent. Once ready, it is held to every purge that all members had confirmed.
func (c *chaos) join(was *chaosNode) *chaosNode {
	c.Network.Heal()
	n := &chaosNode{Node: c.Launch(smallSegments, c.routes, func(cfg *config.Config) {
		switch {
		case was == nil && c.random.IntN(3) > 0:
			cfg.Disk = c.TempDir()
		case was != nil && c.random.IntN(4) > 0:
			cfg.Disk, cfg.Name = was.Config.Disk, was.Name()
			// At a new address it is taken in only once its former self has failed, which is slow.
			if listener, err := net.Listen("tcp", was.gossip); err == nil && listener.Close() == nil && c.random.IntN(8) > 0 {
				cfg.Gossip = was.gossip
			}
		case was != nil:
			cfg.Disk = was.Config.Disk
		}
	})}
	c.note("%s joins with the disk %q", n.Name(), n.Config.Disk)
	c.Until("the node is ready", n.Ready)
	n.discards, n.gossip = n.Metric("cairn_cache_discards_total"), n.Member().Gossip.String()
	for i := range c.objects {
		n.floor[i].Store(c.objects[i].confirmed)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = append(c.members, n)
	return n
}

func (c *chaos) comeBack() {
	was := c.absent[0]
	c.absent = c.absent[1:]
	if n := c.join(was); n.discards > 0 {
		c.note("%s has discarded its cache", n.Name())
		if !was.forgotten && was.missed < chaosLogSize/2 {
			c.Errorf("%s has discarded its cache, though it had missed only %d bytes of purges", n.Name(), was.missed)
		}
		c.excuseDiscard()
	}
}

func (c *chaos) leave(crashes bool) {
	n := c.anyMember()
	c.mu.Lock()
	c.members = slices.DeleteFunc(c.members, func(m *chaosNode) bool { return m == n })
	c.mu.Unlock()
	c.checkDiscards(n)
	c.note("%s leaves; it crashes: %v", n.Name(), crashes)

	if n.Config.Disk != "" {
		c.absent = append(c.absent, n)
	} else if crashes || c.lossy { // what it does not hand off is gone
		for _, i := range c.heldBy(n) {
			c.objects[i].excused = max(c.objects[i].excused, 1)
		}
	}
	if crashes {
		c.noteCrash()
		n.Kill()
	} else {
		n.Stop()
	}
}

func (c *chaos) checkDiscards(n *chaosNode) {
	if n.Metric("cairn_cache_discards_total") != n.discards {
		c.Errorf("%s has discarded its cache while it was a member", n.Name())
	}
}

func (c *chaos) passTime() {
	d := time.Duration(c.random.IntN(180)) * time.Minute
	if c.random.IntN(5) == 0 && !c.longAway {
		d, c.longAway = 31*24*time.Hour, true
		for _, n := range c.absent {
			n.forgotten = true
		}
	}
	c.note("%v pass", d)
	c.Clock.Advance(d)
}

func (c *chaos) forget() {
	n := c.absent[0]
	if c.anyMember().Admin("DELETE", "/v1/members/"+n.Name(), "").StatusCode < 300 { // or it has yet to be missed
		c.note("%s is forgotten", n.Name())
		n.forgotten = true
	}
}

func (c *chaos) noteMissed(bytes int) {
	for _, n := range c.absent {
		n.missed += bytes
	}
}

func (c *chaos) purgeUnrelated() {
	count, n := []int{50, 300, 3000}[c.random.IntN(3)], c.anyMember()
	if c.lossy { // a member that is cut off throughout would miss too much
		count = 50
	}
	c.note("%s purges %d unrelated tags", n.Name(), count)
	c.noteMissed(30 * count)
	burst(n.Node, fmt.Sprint("x", len(c.history), "-"), count)
}

func (c *chaos) post() {
	n, i := c.anyMember(), c.random.IntN(chaosObjects)
	for j := range 10 {
		n.Do("POST", fmt.Sprint("/api/", len(c.history), "/", j), nil).HasStatus(200)
	}
	o := &c.objects[i]
	version := o.version.Add(1)
	c.note("%s takes a POST for version %d of %s", n.Name(), version, chaosTarget(i))
	c.noteMissed(500)
	o.excused = untilNextAuditButOne
	n.Do("POST", chaosTarget(i), nil).HasStatus(200)
	if c.lossy { // nothing says whom it has reached
		return
	}
	for _, n := range c.members {
		n.floor[i].Store(version)
	}
	if o.confirmed == o.durable {
		o.postedAt = c.crashes
	}
	o.confirmed = version
}

// noteCrash allows for the rule that two nodes hear of a POST before it is answered, and the rest within a second.
func (c *chaos) noteCrash() {
	c.crashes++
	for i := range c.objects {
		if o := &c.objects[i]; c.crashes-o.postedAt >= 2 {
			o.confirmed = o.durable
		}
	}
}

func (c *chaos) updateAndPurge() {
	issuer, i := c.anyMember(), c.random.IntN(chaosObjects)
	for _, n := range c.members {
		if statusOf(issuer.Node, n.Name()) == "" {
			c.Errorf("%s is ready, and %s would purge without it", n.Name(), issuer.Name())
		}
	}
	base, covers := "http://"+issuer.Addr, func(other int) bool { return other == i }
	p := proxy.Purge{URL: base + chaosTarget(i)}
	switch roll := c.random.IntN(60); {
	case roll == 0:
		p, covers = proxy.Purge{All: true}, func(int) bool { return true }
	case roll < 6:
		p, covers = proxy.Purge{Prefix: fmt.Sprint(base, "/dir", i%chaosDirs, "/")}, func(other int) bool { return other%chaosDirs == i%chaosDirs }
	case roll < 14:
		p, covers = proxy.Purge{Tag: fmt.Sprint("tag", i%chaosTags)}, func(other int) bool { return other%chaosTags == i%chaosTags }
	}
	p.Soft = c.random.IntN(3) == 0
	for other := range c.objects {
		if o := &c.objects[other]; covers(other) && p.Soft && other != i {
			o.mayRevalidate = untilNextAuditButOne
		} else if covers(other) {
			o.excused = untilNextAuditButOne
		}
	}

	o := &c.objects[i]
	version := o.version.Add(1)
	pending, err := issuer.Purge(c.Context(), p)
	if err != nil {
		c.Error(err)
	}
	c.note("%s purges %+v for version %d of %s, pending on %v", issuer.Name(), p, version, chaosTarget(i), pending)
	c.noteMissed(200)
	all := true
	for _, n := range c.members {
		if slices.Contains(pending, n.Name()) {
			all = false
		} else {
			n.floor[i].Store(version)
		}
	}
	if all {
		o.confirmed, o.durable = version, version
	}
}
