package cooperation

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/hashicorp/memberlist"
	"github.com/hashicorp/serf/serf"

	"github.com/cairnproxy/cairn/internal/base/leaks"
)

const patienceOfTests = 30 * time.Second

func TestMain(m *testing.M) { leaks.Main(m) }

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for tick, end := time.Tick(10*time.Millisecond), time.Now().Add(patienceOfTests); !holds(); {
		if (<-tick).After(end) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

func gossipKeys(ids ...byte) (keys [][]byte) {
	for _, id := range ids {
		keys = append(keys, bytes.Repeat([]byte{id}, 32))
	}
	return keys
}

// cluster is real gossip on loopback, with pulls carried in memory.
type cluster struct {
	t        *testing.T
	nodes    sync.Map // by gossip address
	pullsCut atomic.Bool
}

func newCluster(t *testing.T) *cluster {
	t.Parallel()
	return &cluster{t: t}
}

func (c *cluster) pull(_ context.Context, from Member, request []byte) ([]byte, error) {
	node, ok := c.nodes.Load(from.Gossip)
	if !ok {
		return nil, errors.New("no such node")
	}
	reply, err := node.(*Fleet).ServePull(request)
	// Checked last, so that no reply can hold what happened after the cut.
	if c.pullsCut.Load() {
		return nil, errors.New("pulls are cut")
	}
	return reply, err
}

func (c *cluster) config(name string, seeds ...*Fleet) Config {
	cfg := Config{
		Name: name, Cluster: fmt.Sprint(c.t.Name(), os.Getpid()), Weight: 1,
		Gossip: netip.MustParseAddrPort("127.0.0.1:0"), Keys: gossipKeys(1), Pull: c.pull,
	}
	for _, seed := range seeds {
		cfg.Seeds = append(cfg.Seeds, addressOf(seed).String())
	}
	return cfg
}

func (c *cluster) start(cfg Config) (*Fleet, error) {
	c.t.Helper()
	f, err := New(cfg)
	if err != nil {
		c.t.Fatal(err)
	}
	c.t.Cleanup(func() { _ = f.Close() })
	c.nodes.Store(addressOf(f), f)
	return f, f.Join(c.t.Context())
}

// add starts a node, and waits until it and its seeds hold each other's summaries.
func (c *cluster) add(name string, seeds ...*Fleet) *Fleet {
	c.t.Helper()
	f, err := c.start(c.config(name, seeds...))
	if err != nil {
		c.t.Fatal(err)
	}
	knows := func(f *Fleet, name string) bool {
		r := f.view.Load().replicas[name]
		return r != nil && r.settled()
	}
	for _, seed := range seeds {
		eventually(c.t, name+" has joined", func() bool { return f.Ready() && knows(f, seed.Self()) && knows(seed, name) })
	}
	return f
}

func addressOf(f *Fleet) netip.AddrPort {
	self, _ := f.Member(f.Self())
	return self.Gossip
}

func holdersAre(f *Fleet, key uint64, want ...Holder) func() bool {
	return func() bool { return slices.Equal(slices.Collect(f.Holders(key)), want) }
}

func TestGossipAloneSpreadsSummariesAndHints(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	b := c.add("b", a)
	eventually(t, "the first beacon, which has no changes, is out", func() bool { return a.GossipBytes() > 0 })
	c.pullsCut.Store(true)

	a.Summary().Add(1)
	a.Hint([]uint64{2})
	eventually(t, "the summary arrives", holdersAre(b, 1, Holder{"a", BySummary}))
	eventually(t, "the hint arrives", holdersAre(b, 2, Holder{"a", ByHint}))

	a.Summary().Remove(1)
	eventually(t, "the removal arrives", holdersAre(b, 1))
	if b.Missed(2, Holder{"a", ByHint}); !holdersAre(b, 2)() {
		t.Error("a hint outlived a miss")
	}
}

func TestPullRepairsWhatIsTooLargeForGossip(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	b := c.add("b", a)
	var keys, hints []uint64
	for key := range uint64(3000) {
		keys, hints = append(keys, key), append(hints, 1<<32+key)
		a.Summary().Add(key)
	}
	a.Summary().Fit(slices.Values(keys))
	a.Hint(hints)
	eventually(t, "the last hint arrives", holdersAre(b, hints[MaxHints-1], Holder{"a", ByHint}))
	for _, key := range keys {
		eventually(t, "the summary arrives", holdersAre(b, key, Holder{"a", BySummary}))
	}
	if sent := a.GossipBytes(); sent >= 8*MaxHints {
		t.Errorf("gossip carried %d bytes", sent)
	}
}

func TestDrainingNodeLeavesTheRingAndThenTheFleet(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	a.Summary().Add(1)
	b := c.add("b", a)
	for key := range uint64(100) {
		if a.Owner(key) != b.Owner(key) {
			t.Fatalf("key %d has owners %s and %s", key, a.Owner(key), b.Owner(key))
		}
	}
	if err := a.Drain(); err != nil || a.Ready() {
		t.Fatalf("Drain: %v; ready: %v", err, a.Ready())
	}
	eventually(t, "b owns everything", func() bool { return b.Members()[1].Share == 1 })
	if !holdersAre(b, 1, Holder{"a", BySummary})() {
		t.Error("what a draining node holds cannot be found")
	}
	if err := a.Leave(); err != nil {
		t.Fatal(err)
	}
	eventually(t, "a has left", func() bool { return b.Members()[0].Status == Left && holdersAre(b, 1)() })
}

func TestGossipInTheClearIsRefused(t *testing.T) {
	a := newCluster(t).add("a")
	for _, key := range [][]byte{nil, a.cfg.Keys[0]} {
		conf := memberlist.DefaultLANConfig()
		conf.Name, conf.BindAddr, conf.BindPort = "bare", "127.0.0.1", 0
		conf.Label, conf.SecretKey, conf.LogOutput = a.cfg.Cluster, key, io.Discard
		conf.DelegateProtocolMin, conf.DelegateProtocolMax = serf.ProtocolVersionMin, serf.ProtocolVersionMax
		conf.DelegateProtocolVersion = a.serf.ProtocolVersion()
		list, err := memberlist.Create(conf)
		if err != nil {
			t.Fatal(err)
		}
		if _, err := list.Join([]string{addressOf(a).String()}); (err == nil) != (key != nil) {
			t.Errorf("joining with key %x: %v", key, err)
		}
		_ = list.Shutdown()
	}
	if a.reconcile(); len(a.Members()) != 1 {
		t.Errorf("a member without tags is listed: %v", a.Members())
	}
}

func TestWrongKeyIsNamed(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	cfg := c.config("b", a)
	cfg.Keys = gossipKeys(2)
	if b, err := c.start(cfg); !errors.Is(err, ErrWrongKey) || b.Ready() || len(a.serf.Members()) != 1 {
		t.Errorf("got %v; ready: %v; the seed lists %v", err, b.Ready(), a.serf.Members())
	}
}

func TestOtherClustersAreIgnored(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	cfg := c.config("b", a)
	cfg.Cluster += "-other"
	if b, err := c.start(cfg); err != nil || len(b.Members()) != 1 || len(a.serf.Members()) != 1 {
		t.Errorf("got %v; the two list %v and %v", err, b.Members(), a.serf.Members())
	}
}

func TestNewcomerYieldsATakenName(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	b := c.add("b", a)
	address := addressOf(a)
	for _, seed := range []*Fleet{a, b} {
		rival, err := c.start(c.config("a", seed))
		if !errors.Is(err, ErrNameTaken) {
			t.Fatalf("through %s: got %v", seed.Self(), err)
		}
		if err := errors.Join(rival.Leave(), rival.Close()); err != nil {
			t.Fatal(err)
		}
	}
	a.Summary().Add(1)
	eventually(t, "the older node is heard", holdersAre(b, 1, Holder{"a", BySummary}))
	if m, _ := b.Member("a"); m.Status != Alive || m.Gossip != address || len(a.Failed()) > 0 {
		t.Errorf("the older node is listed as %+v; it failed: %v", m, len(a.Failed()) > 0)
	}
}

func TestSetKeysRotatesARunningFleet(t *testing.T) {
	c := newCluster(t)
	a := c.add("a")
	b := c.add("b", a)
	for _, keys := range [][][]byte{gossipKeys(1, 2), gossipKeys(2, 1), gossipKeys(2)} {
		if err := errors.Join(a.SetKeys(keys), b.SetKeys(keys)); err != nil {
			t.Fatal(err)
		}
	}
	if err := a.SetKeys(append(gossipKeys(1), []byte("short"))); err == nil || len(a.keyring.GetKeys()) != 1 {
		t.Errorf("a bad key gave %v, and left %d keys", err, len(a.keyring.GetKeys()))
	}
	if _, err := c.start(c.config("old", a)); !errors.Is(err, ErrWrongKey) {
		t.Errorf("joining with the old key: %v", err)
	}
	cfg := c.config("new", a)
	cfg.Keys = gossipKeys(2)
	if _, err := c.start(cfg); err != nil {
		t.Fatal(err)
	}
	eventually(t, "b hears of the newcomer", func() bool { return len(b.Members()) == 3 })
}

func TestNewRefusesWhatCannotBeAMember(t *testing.T) {
	c := newCluster(t)
	taken := addressOf(c.add("a"))
	for name, spoil := range map[string]func(*Config){
		"no name":         func(cfg *Config) { cfg.Name = "" },
		"no keys":         func(cfg *Config) { cfg.Keys = nil },
		"no pull":         func(cfg *Config) { cfg.Pull = nil },
		"negative weight": func(cfg *Config) { cfg.Weight = -1 },
		"excess weight":   func(cfg *Config) { cfg.Weight = MaxWeight + 1 },
		"NaN weight":      func(cfg *Config) { cfg.Weight = math.NaN() },
		"a taken port":    func(cfg *Config) { cfg.Gossip = taken },
	} {
		cfg := c.config("b")
		spoil(&cfg)
		f, err := New(cfg)
		if err == nil {
			_ = f.Close()
		}
		if err == nil || errors.Is(err, ErrGossipPortTaken) != (cfg.Gossip == taken) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
