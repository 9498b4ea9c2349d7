// Package scenario is the test harness: a scripted origin and real nodes on
// loopback sockets, with a clock that the test moves.
//
//	scenario.Run(t, func(s *scenario.Scenario) {
//		s.Origin.On("/a", scenario.Reply{Header: "Cache-Control: max-age=60", Body: "one"})
//		nodes := s.Start(3)
//		nodes[0].Get("/a").Is(200, "one").From(scenario.FromOrigin)
//		nodes[1].Get("/a").Is(200, "one").IsHit()
//		s.Origin.Saw("/a", 1)
//	})
package scenario

import (
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/naming"
)

// Patience bounds every wait. It is long because only a failing test sits it out.
const Patience = 40 * time.Second

// FrontEnd is the server through which clients reach a node.
type FrontEnd string

// The front ends.
const (
	Own      FrontEnd = "own" // the node's own fasthttp server
	FastHTTP FrontEnd = "fasthttp"
	NetHTTP  FrontEnd = "nethttp"
	// HTTP3 is the node's own server too. Its clients' URLs are https, but raw requests stay plain.
	HTTP3 FrontEnd = "http3"
)

// Scenario is one test's origin, nodes and clock. All of it ends with the test.
type Scenario struct {
	testing.TB
	Origin   *Origin
	Clock    *Clock
	FrontEnd FrontEnd
	// Placement, if set, is that of the nodes started from then on.
	Placement placement.Rule
	// Tune, if set, changes the surroundings of the nodes started from then on.
	Tune func(*nodeopts.Options)
	// Middleware, if set, runs before the nodes that are mounted in fasthttp from then on.
	Middleware fasthttp.RequestHandler
	Network    *Network

	mu    sync.Mutex
	nodes []*Node
}

// New returns a scenario on the nodes' own server, which runs beside other tests.
func New(t *testing.T) *Scenario {
	t.Parallel()
	return Serial(t)
}

// Serial is New for a test that needs the process to itself.
func Serial(t testing.TB) *Scenario {
	s := &Scenario{TB: t, Clock: &Clock{start: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)}, FrontEnd: Own}
	s.Origin, s.Network = newOrigin(t), &Network{}
	return s
}

// Run plays a scenario once through each front end.
func Run(t *testing.T, play func(*Scenario)) {
	t.Parallel()
	for _, frontEnd := range []FrontEnd{Own, FastHTTP, NetHTTP, HTTP3} {
		t.Run(string(frontEnd), func(t *testing.T) {
			s := New(t)
			s.FrontEnd = frontEnd
			play(s)
		})
	}
}

// Cleanup is [testing.T.Cleanup], but lets go of f once that has run.
func (s *Scenario) Cleanup(f func()) { cleanUp(s.TB, f) }

// cleanUp exists because package testing keeps every cleanup until the process ends, and with them
// every node that has run.
func cleanUp(t testing.TB, f func()) {
	t.Cleanup(func() {
		defer func() { f = nil }()
		f()
	})
}

// Scheme returns that of the clients' URLs.
func (s *Scenario) Scheme() string {
	if s.FrontEnd == HTTP3 {
		return "https"
	}
	return "http"
}

// URLAtOrigin returns the URL under which a target is cached, if it is asked for at a node's own address.
func (s *Scenario) URLAtOrigin(target string) string {
	return s.Scheme() + strings.TrimPrefix(s.Origin.URL, "http") + target
}

// NewOrigin starts one more origin.
func (s *Scenario) NewOrigin() *Origin { return newOrigin(s.TB) }

// Until waits for a condition, and fails the test if it does not come.
func (s *Scenario) Until(what string, condition func() bool) {
	s.Helper()
	Until(s.TB, what, condition)
}

// Until is [Scenario.Until] for a test with no scenario.
func Until(t testing.TB, what string, condition func() bool) {
	t.Helper()
	// The pause grows, because some conditions cost a TLS handshake or a scrape of the metrics.
	for began := time.Now(); !condition(); {
		waited := time.Since(began)
		if waited > Patience {
			t.Fatalf("gave up waiting until %s", what)
		}
		<-time.After(min(2*time.Millisecond+waited/8, 50*time.Millisecond))
	}
}

// UntilWaiting waits until so many requests, over all nodes, follow another's fetch.
func (s *Scenario) UntilWaiting(count int) {
	s.Helper()
	s.Until("requests wait for a fetch", func() bool {
		waiting := 0
		for _, n := range s.Nodes() {
			waiting += n.Status().Waiting
		}
		return waiting == count
	})
}

// Key returns the ring key of a target, asked for at a node's own address.
func (s *Scenario) Key(target string) uint64 {
	s.Helper()
	name, err := naming.FromURL(s.URLAtOrigin(target))
	if err != nil {
		s.Fatal(err)
	}
	return store.Key(name.Resource())
}

// Split returns the running node that owns a target, and the others.
func (s *Scenario) Split(target string) (owner *Node, others []*Node) {
	s.Helper()
	weights := map[string]float64{}
	for _, n := range s.Nodes() {
		weights[n.Name()] = n.Config.Weight
	}
	name := cooperation.NewRing(weights).Owner(s.Key(target))
	for _, n := range s.Nodes() {
		if n.Name() == name {
			owner = n
		} else {
			others = append(others, n)
		}
	}
	return owner, others
}

// Parallel runs count calls of f at once. The function that it returns waits for them.
func Parallel(count int, f func(i int)) (wait func()) {
	var running sync.WaitGroup
	for i := range count {
		running.Go(func() { f(i) })
	}
	return running.Wait
}

// Clock is the time by which objects age. It moves only when told to.
type Clock struct {
	start   time.Time
	elapsed atomic.Int64
}

// Now returns the time.
func (c *Clock) Now() time.Time { return c.start.Add(time.Duration(c.elapsed.Load())) }

// Advance moves the time on.
func (c *Clock) Advance(d time.Duration) { c.elapsed.Add(int64(d)) }

// Date returns the time at an offset from now, as HTTP writes it.
func (c *Clock) Date(offset time.Duration) string {
	return c.Now().Add(offset).Format("Mon, 02 Jan 2006 15:04:05 GMT")
}

// Gate holds the origin at some point until the test opens it.
type Gate struct {
	open chan struct{}
	once sync.Once
}

// NewGate returns a closed gate.
func NewGate() *Gate { return &Gate{open: make(chan struct{})} }

// Open lets everything through, from now on.
func (g *Gate) Open() { g.once.Do(func() { close(g.open) }) }

// Wait returns true when the gate is open, or false when done is closed. A nil
// gate is open.
func (g *Gate) Wait(done <-chan struct{}) bool {
	if g == nil {
		return true
	}
	select {
	case <-g.open:
		return true
	case <-done:
		return false
	}
}
