package proxy_test

import (
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/fleet/placement"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// It counts all goroutines and the whole heap, so it does not run beside other tests.
func TestNodesCanBeMadeAndClosedOverAndOver(t *testing.T) {
	s := scenario.Serial(t)
	s.Origin.Forget = true
	s.Origin.On("/", scenario.Fresh("one"))
	before := goleak.IgnoreCurrent()

	var heap [2]int64
	var last cooperation.Member
	for half := range heap {
		for range 50 {
			var pair [2]*proxy.Node
			cfg := s.Config(func(cfg *config.Config) { cfg.Name = "" })
			for i := range pair {
				node, err := proxy.New(cfg, proxy.WithLogger(slog.New(slog.DiscardHandler)))
				if err != nil {
					t.Fatal(err)
				}
				pair[i], last = node, node.Members()[0]
				cfg.Join = []string{last.Gossip.String()}
			}
			for _, node := range pair {
				response := httptest.NewRecorder()
				node.ServeHTTP(response, httptest.NewRequest(http.MethodGet, "/", nil))
				if err := node.Close(); err != nil || response.Body.String() != "one" {
					t.Fatalf("got %q, and then %v", response.Body, err)
				}
			}
		}
		scenario.Until(t, "the goroutines have ended", func() bool { return goleak.Find(before) == nil })
		heap[half] = liveHeap()
	}

	// memberlist's timers keep some closed nodes alive for a few seconds.
	if grown := heap[1] - heap[0]; grown > 100*20_000 {
		t.Errorf("the heap grew by %d bytes over 100 nodes", grown)
	}
	for _, address := range []string{last.Gossip.String(), last.Peer.String()} {
		if conn, err := net.Dial("tcp", address); err == nil {
			t.Errorf("%s is still open", address)
			_ = conn.Close()
		}
	}
}

func TestStoppingLetsRequestsFinish(t *testing.T) {
	s := scenario.New(t)
	rest := scenario.NewGate()
	s.Origin.On("/a", Reply{Body: "to the end", HoldRest: rest})
	n := s.Alone()
	idle, busy := n.Dial(), n.Open("/a")

	stopped := scenario.Parallel(1, func(int) { n.Stop() })
	idle.Receive().IsCut()
	n.Admin("GET", "/readyz", "").HasStatus(503)
	rest.Open()
	busy.Finish().Is(200, "to the end")
	stopped()
}

// contrary takes every other node for the owner, as two nodes may while their views differ.
type contrary struct{ placement.ByRing }

func (c contrary) Owner(k placement.Knowledge, in placement.Want) string {
	for node := range k.Owners(in.Key) {
		if node != k.Self() && !in.Final {
			return node
		}
	}
	return c.ByRing.Owner(k, in)
}

func TestNodesThatEachTakeTheOtherForTheOwnerBothAnswer(t *testing.T) {
	s := scenario.New(t)
	s.Placement = contrary{}
	slow := scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "one", Hold: slow})
	nodes := s.Start(2)

	wait := scenario.Parallel(2, func(i int) { nodes[i].Get("/a").Is(200, "one") })
	s.Origin.UntilSeen("/a", 2)
	slow.Open()
	wait()
}

func TestNewConnectionIsServedThoughTheNodeStopsBeforeItsRequest(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh("one"))
	s.Until("one is served, which a busy machine can prevent", func() bool {
		n := s.Alone()
		conn := n.Dial()
		<-time.After(30 * time.Millisecond) // long enough for it to be parked
		defer scenario.Parallel(1, func(int) { n.Stop() })()
		s.Until("the node refuses connections", func() bool {
			other, err := net.Dial("tcp", n.Addr)
			return err != nil || other.Close() != nil
		})
		return conn.Send("GET / HTTP/1.1\nHost: localhost\n\n").Receive().Text == "one"
	})
}
