package proxy_test

import (
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

func storedObjects(s *Scenario) (objects int) {
	for _, n := range s.Nodes() {
		objects += n.Status().Objects
	}
	return objects
}

// library is a set of objects whose bodies are their paths.
type library struct {
	s     *Scenario
	count int
}

func newLibrary(s *Scenario, count int) library {
	s.Origin.Answer("/", func(r *http.Request) Reply { return scenario.Fresh(r.URL.Path) })
	return library{s, count}
}

// read asks for each object once, at each running node in turn.
func (l library) read() {
	l.s.Helper()
	nodes := l.s.Nodes()
	for i := range l.count {
		nodes[i%len(nodes)].Get(fmt.Sprint("/", i)).Is(200, fmt.Sprint("/", i))
	}
}

func (l library) wasFetchedOnce() {
	l.s.Helper()
	if total := l.s.Origin.Total(); total != l.count {
		l.s.Errorf("%d fetches for %d objects", total, l.count)
	}
}

func TestGrowingAndShrinkingCostTheOriginNothing(t *testing.T) {
	s := scenario.New(t)
	objects := newLibrary(s, 400)
	s.Start(3)
	objects.read()

	added := s.Start(3)
	objects.read()
	s.Until("there is one copy of each", func() bool { return storedObjects(s) == objects.count })
	for _, n := range added {
		n.Stop()
		objects.read()
	}
	objects.wasFetchedOnce()
}

func TestObjectsMoveToANewOwnerUnasked(t *testing.T) {
	s := scenario.New(t)
	objects := newLibrary(s, 200)
	first := s.Start(1)[0]
	objects.read()

	heavy := s.Start(1, func(cfg *config.Config) { cfg.Weight = 3 })[0]
	s.Until("each object is at its owner alone", func() bool { return heavy.Status().Objects > 0 && storedObjects(s) == objects.count })
	if light := first.Status().Objects; light < 25 || light > 75 {
		s.Errorf("a quarter of the weight holds %d of %d objects", light, objects.count)
	}
	objects.read()
	objects.wasFetchedOnce()
}

func TestRollingRestartKeepsTheCacheAndItsAges(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		objects := newLibrary(s, 200)
		nodes := s.Start(3)
		objects.read()
		s.Clock.Advance(100 * time.Second)

		for _, old := range nodes {
			old.Stop()
			s.Start(1, func(cfg *config.Config) { cfg.Name = old.Name() })
		}
		objects.read()
		objects.wasFetchedOnce()
		s.Nodes()[0].Get("/0").Has("Age", "100")
	})
}

func TestDeadNodesKeysAreEachFetchedOnce(t *testing.T) {
	s := scenario.New(t)
	objects := newLibrary(s, 300)
	nodes := s.Start(3)
	objects.read()
	lost := nodes[0].Status().Objects

	nodes[0].Kill()
	for i := range objects.count {
		scenario.Parallel(2, func(n int) { nodes[1+n].Get(fmt.Sprint("/", i)).Is(200, fmt.Sprint("/", i)) })()
	}
	if refetched := s.Origin.Total() - objects.count; refetched != lost {
		s.Errorf("%d fetches for %d lost objects", refetched, lost)
	}
}

func TestFrozenOwnerGetsAStandInAndThenItsObjectBack(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	s.Start(3, scenario.Impatient)
	owner, others := s.Split("/a")

	s.Network.Silence(owner)
	for _, n := range others {
		n.Get("/a").Is(200, "one")
	}
	s.Network.Heal()
	s.Until("the owner has the only copy", func() bool { return owner.Status().Objects == 1 && storedObjects(s) == 1 })
	s.Origin.Saw("/a", 1)
}

func TestSlowOriginIsNotTakenForAFrozenOwner(t *testing.T) {
	s := scenario.New(t)
	head, rest := scenario.NewGate(), scenario.NewGate()
	s.Origin.On("/a", Reply{Header: "Cache-Control: max-age=60", Body: "slowly", Hold: head, HoldRest: rest})
	nodes := s.Start(3, scenario.Impatient)

	// Each is longer than a peer may be silent.
	time.AfterFunc(2*time.Second, head.Open)
	time.AfterFunc(4*time.Second, rest.Open)
	scenario.Parallel(6, func(i int) { nodes[i%3].Get("/a").Is(200, "slowly") })()
	s.Origin.Saw("/a", 1)
}

func TestBodyCutByAPeersDeathIsResumed(t *testing.T) {
	t.Parallel()
	body := noise(10, 200_000)
	const fresh, tagged = "Cache-Control: max-age=60", "Cache-Control: max-age=60\nETag: \"1\""
	const unkept = "Cache-Control: no-store" // so that no buffer checks its length
	for name, c := range map[string]struct {
		first, second Reply
		wantRange     string
		wantCut       bool
	}{
		"by range":              {first: Reply{Header: tagged}, second: Reply{Header: tagged, Body: body, Smart: true}, wantRange: "bytes=100000-"},
		"without ranges":        {first: Reply{Header: fresh, Chunked: true}, second: Reply{Header: fresh, Body: body}},
		"not if it has changed": {first: Reply{Header: fresh}, second: Reply{Header: fresh, Body: noise(11, len(body))}, wantCut: true},
		"not if it has grown": {
			// The first half is as long as the client expects, so it could pass for the whole.
			first: Reply{Header: unkept}, second: Reply{Header: unkept, Body: body[:len(body)-1] + "!" + body, HoldRest: scenario.NewGate()}, wantCut: true,
		},
		"not if its date has moved": {
			first:  Reply{Header: fresh + "\nLast-Modified: Mon, 01 Jan 2024 00:00:00 GMT", Chunked: true},
			second: Reply{Header: fresh + "\nLast-Modified: Tue, 02 Jan 2024 00:00:00 GMT", Body: body + "more"}, wantCut: true,
		},
		"not if its tag has": {
			first: Reply{Header: tagged}, second: Reply{Header: fresh + "\nETag: \"2\"", Body: body, Smart: true}, wantRange: "bytes=100000-", wantCut: true,
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			c.first.Body, c.first.HoldRest = body, scenario.NewGate()
			s.Origin.On("/a", c.first, c.second)
			s.Start(2)
			owner, others := s.Split("/a")

			r := others[0].Open("/a").Expect(body[:len(body)/2])
			owner.Kill()
			if r.Finish(); c.wantCut {
				r.IsCut()
			} else {
				r.Is(200, body)
			}
			if got := s.Origin.Last("/a").Header.Get("Range"); got != c.wantRange {
				s.Errorf("it asked for the range %q, want %q", got, c.wantRange)
			}
		})
	}
}

func TestHotCopyIsRenewedFromItsOwner(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", scenario.Fresh("one"))
	s.Start(2)
	_, others := s.Split("/a")
	everyNodeServes(s, "/a", "one")

	s.Clock.Advance(time.Minute)
	others[0].Get("/a").From(scenario.FromPeer)
	others[0].Get("/a").From(scenario.FromLocal)
}

func TestCrashedNodeComesBackAtANewAddress(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(2)
	nodes[1].Kill()

	again := s.Start(1, func(cfg *config.Config) { cfg.Name = nodes[1].Name() })[0]
	s.Until("the fleet has its new address", func() bool {
		return slices.ContainsFunc(nodes[0].Members(), func(m cooperation.Member) bool {
			return m.Gossip == again.Member().Gossip && m.Status == cooperation.Alive
		})
	})
}

func TestSeedIsTriedByNameUntilItAnswers(t *testing.T) {
	s := scenario.New(t)
	seed := s.Start(1)[0]
	address := seed.Member().Gossip
	seed.Kill()

	early := s.Launch(func(cfg *config.Config) { cfg.Join = []string{fmt.Sprint("localhost:", address.Port())} })
	s.Start(1, func(cfg *config.Config) { cfg.Gossip, cfg.Join = address.String(), nil })
	if log := early.Log(); strings.Count(log, "trying again") != 1 {
		s.Errorf("want one warning in:\n%s", log)
	}
}

func TestNewcomerWithATakenNameIsTurnedAway(t *testing.T) {
	s := scenario.New(t)
	nodes := s.Start(2)

	_, err := proxy.New(s.Config(func(cfg *config.Config) { cfg.Name = nodes[1].Name() }))
	if !errors.Is(err, cooperation.ErrNameTaken) || !strings.Contains(err.Error(), nodes[1].Member().Gossip.String()) || !strings.Contains(err.Error(), "--name") {
		s.Errorf("got %v, want the other's address and the remedy", err)
	}
	nodes[0].PurgeBy(`{"all": true}`).HasStatus(200)
}

func TestSecretRotatesWithoutARestart(t *testing.T) {
	s := scenario.New(t)
	objects := newLibrary(s, 30)
	write := func(cfg *config.Config, secrets string) {
		if err := os.WriteFile(cfg.SecretFile+".new", []byte(secrets), 0o600); err != nil || os.Rename(cfg.SecretFile+".new", cfg.SecretFile) != nil {
			s.Fatal(err)
		}
	}
	const old, fresh = "the old secret of the fleet", "the new secret of the fleet"
	nodes := s.Start(2, func(cfg *config.Config) {
		cfg.Secret, cfg.SecretFile = "", filepath.Join(s.TempDir(), "secret")
		write(cfg, "\ufeff"+old+"\r\n")
	})

	for step, secrets := range []string{old + "\n" + fresh, fresh + "\n" + old, fresh} {
		for _, n := range nodes {
			write(&n.Config, secrets)
			s.Until("the node has read it", func() bool { return strings.Count(n.Log(), "has changed") == step+1 })
			objects.read()
			n.PurgeBy(`{"tag": "none"}`).HasStatus(200)
		}
	}
	s.Start(1, func(cfg *config.Config) { cfg.Secret = fresh })
	objects.read()
	objects.wasFetchedOnce()
	if _, err := proxy.New(s.Config(func(cfg *config.Config) { cfg.Secret = old })); !errors.Is(err, cooperation.ErrWrongKey) {
		s.Errorf("a node with the old secret got %v", err)
	}
}

func TestSilentSeedsHoldUpNoGoodOne(t *testing.T) {
	s := scenario.New(t)
	first := s.Start(1)[0]
	var silent []net.Listener
	for range 20 {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			t.Fatal(err)
		}
		defer listener.Close()
		silent = append(silent, listener)
	}
	n := s.Launch(func(cfg *config.Config) {
		for _, listener := range silent {
			cfg.Join = append(cfg.Join, listener.Addr().String())
		}
	})
	if !slices.ContainsFunc(n.Members(), func(m cooperation.Member) bool { return m.Name == first.Name() }) {
		s.Errorf("it has started without its one living seed: %v", n.Members())
	}
}

func TestCompressedBodyCutByItsOwnersDeathIsResumed(t *testing.T) {
	t.Parallel()
	body := noise(1, 200_000)
	for name, chunked := range map[string]bool{"of known length": false, "chunked": true} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			reply := scenario.Fresh(body, "Content-Type: text/plain")
			reply.Chunked = chunked
			slow := reply
			slow.HoldRest = scenario.NewGate()
			s.Origin.On("/a", slow, reply)
			s.Start(2, func(cfg *config.Config) { cfg.Compress = true })
			owner, others := s.Split("/a")

			r := others[0].Open("/a", "Accept-Encoding: gzip").Has("Content-Encoding", "gzip")
			plain, err := gzip.NewReader(r.Body)
			if err != nil {
				t.Fatal(err)
			}
			defer r.Abandon()
			got := make([]byte, len(body)/4)
			_, err = io.ReadFull(plain, got)
			owner.Kill()
			rest, restErr := io.ReadAll(plain)
			if err != nil || restErr != nil || string(got)+string(rest) != body {
				t.Errorf("got %d bytes of %d: %v, %v", len(got)+len(rest), len(body), err, restErr)
			}
		})
	}
}
