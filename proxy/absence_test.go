//go:build unix

package proxy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

func named(name string) scenario.Setting { return func(cfg *config.Config) { cfg.Name = name } }

func ownsNothing(cfg *config.Config) { cfg.Weight = 0 }

// burst purges so many tags that no object has.
func burst(n *scenario.Node, prefix string, count int) {
	for from := 0; from < count; from += 200 {
		var tags strings.Builder
		for i := from; i < min(from+200, count); i++ {
			fmt.Fprint(&tags, " ", prefix, i)
		}
		n.Do("PURGE", "/", nil, "Surrogate-Key:"+tags.String())
	}
}

// statusOf returns "" for a member that a node does not list.
func statusOf(n *scenario.Node, member string) cooperation.Status {
	for _, m := range n.Members() {
		if m.Name == member {
			return m.Status
		}
	}
	return ""
}

func pendingAt(s *Scenario, n *scenario.Node) string {
	pending, err := n.Purge(s.Context(), proxy.Purge{Tag: "none"})
	if err != nil {
		s.Error(err)
	}
	return strings.Join(pending, " ")
}

// absence fills the disk of a node called away, and stops it. The two nodes that stay own nothing.
func absence(s *Scenario) (l *shelf, comeBack func(...scenario.Setting) *scenario.Node) {
	l, dir := newShelf(s, 10), s.TempDir()
	away := s.Launch(onDisk(dir), named("away"))
	s.Start(2, ownsNothing)
	l.read(away)
	s.Until("it knows of its peers", func() bool { return peersIn(dir) == 2 })
	away.Drain(s.Context())
	away.Stop()
	for _, n := range s.Nodes() {
		s.Until("it has left", func() bool { return statusOf(n, "away") == cooperation.Left })
	}
	return l, func(settings ...scenario.Setting) *scenario.Node {
		return s.Start(1, append([]scenario.Setting{onDisk(dir), named("away")}, settings...)...)[0]
	}
}

func discards(s *Scenario, n *scenario.Node, reason string, want float64) {
	s.Helper()
	if got := n.Metric("cairn_cache_discards_total " + reason); got != want || (want > 0) != strings.Contains(n.Log(), "discarding") {
		s.Errorf("%s has counted %v discards, want %v, and as many logged", n.Name(), got, want)
	}
}

func TestPostsAndPurgesReachADiskThroughARollingRestart(t *testing.T) {
	s := scenario.New(t)
	l, comeBack := absence(s)
	s.Nodes()[0].Do("POST", "/1", nil).HasStatus(200)
	s.Nodes()[1].PurgeBy(`{"url": "{node}/2"}`).HasStatus(200)
	for _, old := range s.Nodes() {
		old.Stop()
		s.Start(1, ownsNothing)
	}
	newest := s.Nodes()[1]
	if status := statusOf(newest, "away"); status != cooperation.Left {
		s.Errorf("a node that never met it lists it as %q", status)
	}
	newest.Do("POST", "/3", nil).HasStatus(200)
	newest.Kill() // with the POST in no log yet

	back := comeBack()
	l.readFetching(back, 3)
	discards(s, back, "", 0)
}

func TestPostsForWhatWasNeverCachedAddNextToNothingWhileAMemberIsAway(t *testing.T) {
	s := scenario.New(t)
	l, comeBack := absence(s)
	s.Origin.On("/api/", Reply{})
	const posts = 1000
	nodes, began := s.Nodes(), time.Now()
	scenario.Parallel(4, func(client int) {
		for i := client; i < posts; i += 4 {
			nodes[client%2].Do("POST", fmt.Sprint("/api/", i), nil).HasStatus(200)
		}
	})()
	// Each of the two nodes may issue two batches a second.
	if purges := nodes[0].Status().Purges; float64(purges) > posts/20+4*time.Since(began).Seconds() {
		s.Errorf("%d POSTs became %d purges", posts, purges)
	}
	l.readFetching(comeBack(), 0)
}

func TestDiskThatHasMissedTooMuchRevalidatesAndSaysSo(t *testing.T) {
	t.Parallel()
	for tags, overflows := range map[int]bool{1000: false, 6000: true} {
		t.Run(fmt.Sprint(tags), func(t *testing.T) {
			s := scenario.New(t)
			s.Tune = func(o *nodeopts.Options) { o.PurgeLogSize = 64 << 10 }
			l, comeBack := absence(s)
			burst(s.Nodes()[0], "unrelated-", tags)
			for _, n := range s.Nodes() {
				s.Until("the log is trimmed", func() bool { return n.Metric("cairn_purge_log_bytes") < 80<<10 })
			}

			back := comeBack()
			if !overflows {
				l.readFetching(back, 0)
				discards(s, back, "", 0)
				return
			}
			discards(s, back, "missed-purges", 1)
			s.Origin.On("/1", Reply{Status: 304, Header: "Cache-Control: max-age=60"})
			back.Get("/1").Is(200, l.body(1)).Says("fwd-status=304")
			s.Origin.Stop()
			back.Get("/2").HasStatus(502)
		})
	}
}

func TestForgottenMemberDoubtsItsDiskOnlyIfItMayHaveMissedAPost(t *testing.T) {
	t.Parallel()
	for _, posts := range []bool{false, true} {
		t.Run(fmt.Sprint("posts ", posts), func(t *testing.T) {
			s := scenario.New(t)
			l, comeBack := absence(s)
			nodes := s.Nodes()
			nodes[0].Admin("DELETE", "/v1/members/"+nodes[1].Name(), "").HasStatus(409)
			nodes[0].Admin("DELETE", "/v1/members/nobody", "").HasStatus(404)
			nodes[0].Admin("DELETE", "/v1/members/away", "").HasStatus(200)
			if status := statusOf(nodes[1], "away"); status != "" {
				s.Errorf("it is still listed, as %s", status)
			}
			if !posts {
				l.readFetching(comeBack(), 0)
				return
			}
			nodes[1].Do("POST", "/1", nil).HasStatus(200)
			back := comeBack(named("renamed"))
			l.readFetching(back, l.count)
			discards(s, back, "written-off", 1)
		})
	}
}

func TestDiskUnderANewNameLeavesNoAbsenteeBehind(t *testing.T) {
	s := scenario.New(t)
	l, comeBack := absence(s)
	l.readFetching(comeBack(named("renamed")), 0)
	s.Until("the old name is gone", func() bool { return statusOf(s.Nodes()[0], "away") == "" })
}

func TestWhichFailedMembersHoldUpPurges(t *testing.T) {
	s := scenario.New(t)
	stays := s.Launch()
	withDisk, without := s.Launch(onDisk(s.TempDir()), named("disk")), s.Start(1, named("memory"))[0]
	withDisk.Kill()
	without.Kill()
	s.Until("both have failed", func() bool {
		return statusOf(stays, "disk") == cooperation.Failed && statusOf(stays, "memory") == cooperation.Failed
	})
	late := s.Start(1)[0]
	if pending := pendingAt(s, late); pending != "disk memory" {
		s.Errorf("at a node that never met them, a purge is pending on %q", pending)
	}

	s.Clock.Advance(time.Minute)
	s.Until("only the disk is waited for", func() bool { return pendingAt(s, late) == "disk" })
	stays.Admin("DELETE", "/v1/members/disk", "").HasStatus(200)
	if pending := pendingAt(s, late); pending != "" {
		s.Errorf("a purge is still pending on %q", pending)
	}
}

func TestPostAtALoneSurvivorOutlastsItsCrash(t *testing.T) {
	s := scenario.New(t)
	l, dirs := newShelf(s, 10), []string{s.TempDir(), s.TempDir()}
	away, survivor := s.Launch(onDisk(dirs[0]), named("away")), s.Start(1, onDisk(dirs[1]), named("survivor"), ownsNothing)[0]
	l.read(away)
	s.Until("they know of each other", func() bool { return peersIn(dirs[0]) == 1 && peersIn(dirs[1]) == 1 })
	away.Drain(s.Context())
	away.Stop()
	s.Until("it has left", func() bool { return statusOf(survivor, "away") == cooperation.Left })
	survivor.Do("POST", "/1", nil).HasStatus(200)
	survivor.Kill()

	s.Launch(onDisk(dirs[1]), named("survivor"), ownsNothing)
	l.readFetching(s.Start(1, onDisk(dirs[0]), named("away"))[0], 1)
}

func TestPostAtANodeThatHasMetNoPeerYetReachesThemLater(t *testing.T) {
	s := scenario.New(t)
	version := versioned(s)
	holder := s.Launch()
	holder.Get("/a", site).Is(200, "v1")
	alone := s.Launch(func(cfg *config.Config) { cfg.Join = nil })
	s.Until("it is ready", alone.Ready)
	version.Add(1)
	alone.Do("POST", "/a", nil, site).HasStatus(200)

	s.Launch(func(cfg *config.Config) {
		cfg.Join = []string{holder.Member().Gossip.String(), alone.Member().Gossip.String()}
	})
	s.UntilSettled()
	s.Until("the holder has heard of it", func() bool { return holder.Get("/a", site).Text == "v2" })
}
