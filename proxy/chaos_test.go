package proxy_test

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

const chaosObjects = 24

// chaos is a fleet to which everything happens at once. TestMain checks that no
// goroutine is left, and each request has a timeout.
type chaos struct {
	*Scenario
	versions [chaosObjects]atomic.Int64

	mu      sync.RWMutex // held to read while a node is in use
	members []*chaosNode
}

type chaosNode struct {
	*scenario.Node
	// floor is, for each object, the version that this node has confirmed a purge for.
	floor [chaosObjects]atomic.Int64
}

func chaosBody(object int, flavour string, version int64) string {
	return fmt.Sprint(version, " ", flavour, " ", noise(uint64(object)<<32|uint64(version), 10<<(object%12)))
}

func TestNoWrongOrPurgedBodyWhateverHappens(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c := &chaos{Scenario: scenario.New(t)}
			c.Origin.Answer("/", c.reply)
			for range 3 {
				c.join()
			}

			ctx, stop := context.WithCancel(t.Context())
			clients := scenario.Parallel(3, func(client int) {
				for random := rand.New(rand.NewPCG(seed, uint64(client+1))); ctx.Err() == nil && !t.Failed(); {
					c.get(random)
				}
			})
			defer clients()
			defer stop()
			random := rand.New(rand.NewPCG(seed, 0))
			for range 200 {
				c.disturb(random)
				for range 10 {
					c.get(random)
				}
			}
		})
	}
}

func (c *chaos) reply(r *http.Request) Reply {
	object, _ := strconv.Atoi(r.URL.Path[strings.LastIndexByte(r.URL.Path, '/')+1:])
	version := c.versions[object].Load()
	return Reply{
		Header:  fmt.Sprintf("Cache-Control: max-age=3600\nVary: Flavour\nSurrogate-Key: tag%d", object%4),
		Body:    chaosBody(object, r.Header.Get("Flavour"), version),
		Chunked: object%5 == 0,
	}
}

func chaosPath(object int) string { return fmt.Sprintf("/dir%d/%d", object%3, object) }

func (c *chaos) get(random *rand.Rand) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	n, object, flavour := c.members[random.IntN(len(c.members))], random.IntN(chaosObjects), fmt.Sprint(random.IntN(2))
	floor := n.floor[object].Load()
	r := n.Get(chaosPath(object), "Flavour: "+flavour)
	if r.Err != nil && r.StatusCode == http.StatusOK && c.versions[object].Load() > 0 && strings.Contains(r.Err.Error(), "EOF") {
		return // a peer's body broke off, and the object had changed, so it could not be resumed
	}
	number, _, _ := strings.Cut(r.Text, " ")
	version, _ := strconv.ParseInt(number, 10, 64)
	if r.Is(200, chaosBody(object, flavour, version)); version < floor {
		c.Errorf("%s served version %d of object %d, after a purge for version %d (%s)", n.Name(), version, object, floor, r.Header.Get("Cache-Status"))
	}
}

func (c *chaos) disturb(random *rand.Rand) {
	switch roll := random.IntN(100); {
	case roll < 4 && len(c.members) < 5:
		c.Network.Heal()
		c.join()
	case roll < 8 && len(c.members) > 2:
		c.mu.Lock()
		leaving := c.members[0]
		c.members = c.members[1:]
		c.mu.Unlock()
		if roll%2 == 0 {
			leaving.Kill()
		} else {
			leaving.Stop()
		}
	case roll < 14:
		c.Network.Lose(0.02, random.Uint64())
	case roll < 24:
		c.Network.Heal()
	default:
		c.updateAndPurge(random)
	}
}

// join adds a node. It has confirmed no purge, so it is held to none so far.
func (c *chaos) join() {
	n := c.Launch(func(cfg *config.Config) { cfg.Memory = 2 * config.MiB })
	c.Until("the node is ready", n.Ready)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.members = append(c.members, &chaosNode{Node: n})
}

func (c *chaos) updateAndPurge(random *rand.Rand) {
	issuer, object := c.members[random.IntN(len(c.members))], random.IntN(chaosObjects)
	for _, n := range c.members {
		if !slices.ContainsFunc(issuer.Members(), func(m cooperation.Member) bool { return m.Name == n.Name() }) {
			c.Errorf("%s is ready, and %s would purge without it", n.Name(), issuer.Name())
		}
	}
	version := c.versions[object].Add(1)
	base := "http://" + issuer.Addr
	pending, err := issuer.Purge(c.Context(), []proxy.Purge{
		{URL: base + chaosPath(object)},
		{URL: base + chaosPath(object), Soft: true},
		{Prefix: fmt.Sprint(base, "/dir", object%3, "/")},
		{Tag: fmt.Sprint("tag", object%4)},
		{All: true},
	}[random.IntN(9)/2])
	if err != nil {
		c.Error(err)
	}
	for _, n := range c.members {
		if !slices.Contains(pending, n.Name()) {
			n.floor[object].Store(version)
		}
	}
}
