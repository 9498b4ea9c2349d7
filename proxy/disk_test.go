//go:build unix

package proxy_test

import (
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/nodeopts"
	"github.com/cairnproxy/cairn/internal/scenario"
	"github.com/cairnproxy/cairn/proxy"
)

// onDisk gives a node little memory, and a directory.
func onDisk(dir string) scenario.Setting {
	return func(cfg *config.Config) { cfg.Memory, cfg.Disk = 4*config.MiB, dir }
}

// shelf is objects of many sizes at /0, /1 and so on. Each is tagged odd or even.
type shelf struct {
	s       *Scenario
	count   int
	edition atomic.Int64
}

func newShelf(s *Scenario, count int) *shelf {
	l := &shelf{s: s, count: count}
	s.Origin.Answer("/", func(r *http.Request) Reply {
		i, _ := strconv.Atoi(r.URL.Path[1:])
		return scenario.Fresh(l.body(i), "Surrogate-Key: "+[]string{"even", "odd"}[i%2], `ETag: "any"`)
	})
	return l
}

func (l *shelf) body(i int) string {
	return strings.Repeat(fmt.Sprintf("%04d %04d ", i, l.edition.Load()), []int{0, 10, 3000, 4000, 50_000}[i%5])
}

// read checks every object, and returns how many came from the origin.
func (l *shelf) read(n *scenario.Node) (fetched int) {
	l.s.Helper()
	before := l.s.Origin.Total()
	for i := range l.count {
		n.Get(fmt.Sprint("/", i)).Is(200, l.body(i))
	}
	return l.s.Origin.Total() - before
}

func (l *shelf) readFetching(n *scenario.Node, want int) {
	l.s.Helper()
	if got := l.read(n); got != want {
		l.s.Errorf("%d objects came from the origin, want %d", got, want)
	}
}

// filesIn returns the contents of the files whose paths hold some text.
func filesIn(dir, text string) map[string]string {
	files := map[string]string{}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error { // the node may be changing it
		if err == nil && !entry.IsDir() && strings.Contains(path[len(dir):], text) {
			content, _ := os.ReadFile(path)
			files[path] = string(content)
		}
		return nil
	})
	return files
}

func overwrite(s *Scenario, path string, content []byte) {
	if err := os.WriteFile(path, content, 0o600); err != nil {
		s.Fatal(err)
	}
}

func TestMoreThanMemoryHoldsOutlastsARestartAndAges(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		l, dir := newShelf(s, 60), s.TempDir()
		n := s.Alone(onDisk(dir))
		l.readFetching(n, 60)
		l.readFetching(n, 0)
		n.Kill()

		s.Clock.Advance(10 * time.Minute)
		n = s.Alone(onDisk(dir))
		n.Get("/1").IsHit().Says("disk").Has("Age", "600")
		n.Get("/4", "Range: bytes=400000-400009").Is(206, l.body(4)[400_000:400_010]).Says("disk")
		l.readFetching(n, 0)
	})
}

func TestVariantsSegmentsAndRevalidationOnDisk(t *testing.T) {
	s := scenario.New(t)
	f, dir, page := newFilm(s, 9*mib), s.TempDir(), noise(1, 100_000)
	s.Origin.Answer("/page", func(r *http.Request) Reply {
		return Reply{Header: "Cache-Control: max-age=60\nETag: \"1\"\nVary: X-Kind", Body: r.Header.Get("X-Kind") + page, Smart: true}
	})
	life := func(says string) {
		n := s.Alone(onDisk(dir))
		defer n.Stop()
		f.whole(n).Says(says)
		for _, kind := range []string{"a", "b"} {
			if r := n.Get("/page", "X-Kind: "+kind).Is(200, kind+page); says != "stored" || kind == "a" {
				r.Says(says)
			}
		}
	}
	life("stored")
	life("hit")
	s.Clock.Advance(2 * time.Minute)
	life("fwd-status=304")
	life("hit")
	f.fetched(9)
}

func TestPurgesOutliveTheNode(t *testing.T) {
	s := scenario.New(t)
	l, dir := newShelf(s, 10), s.TempDir()
	s.Origin.On("/form", Reply{Header: "Location: /4"})
	n := s.Alone(onDisk(dir))
	l.read(n)
	for purge, covered := range map[string]int{`{"url": "{node}/3"}`: 1, `{"tag": "odd"}`: 5, `{"tag": "even", "soft": true}`: 5, `{"all": true}`: 10, "": 1} {
		n.Kill()
		objects := filesIn(dir, "objects")
		n = s.Alone(onDisk(dir))
		if purge == "" {
			n.Do("POST", "/form", nil).HasStatus(200)
		} else {
			n.PurgeBy(purge).HasStatus(200)
		}
		n.Kill()
		if !strings.Contains(purge, "all") && purge != `{"tag": "odd"}` { // those may have been swept for good
			for path, content := range objects {
				overwrite(s, path, []byte(content)) // as if it had crashed before removing any
			}
		}
		n = s.Alone(onDisk(dir))
		l.readFetching(n, covered)
	}
}

func TestPurgingEverythingEmptiesTheDisk(t *testing.T) {
	s := scenario.New(t)
	l, dir := newShelf(s, 20), s.TempDir()
	n := s.Alone(onDisk(dir))
	l.read(n)
	n.Kill()
	n = s.Alone(onDisk(dir))
	n.PurgeBy(`{"all": true}`).HasStatus(200)
	s.Until("the files are gone", func() bool { return len(filesIn(dir, "objects")) == 0 })
}

func TestFilesOutliveMorePurgesThanTheLogHolds(t *testing.T) {
	s := scenario.New(t)
	s.Tune = func(o *nodeopts.Options) { o.PurgeLogSize = 16 << 10 }
	l, dir := newShelf(s, 10), s.TempDir()
	n := s.Alone(onDisk(dir))
	l.read(n)
	n.Kill()

	n = s.Alone(onDisk(dir))
	n.PurgeBy(`{"tag": "odd", "soft": true}`).HasStatus(200)
	burst(n, "other", 5000)
	s.Until("the log is trimmed", func() bool { return n.Metric("cairn_purge_log_bytes") < 16<<10 })
	n.Kill()

	n = s.Alone(onDisk(dir))
	s.Origin.On("/3", Reply{Status: 304, Header: "Cache-Control: max-age=60"})
	n.Get("/3").Is(200, l.body(3)).Says("fwd-status=304")
	l.readFetching(n, 4)
	discards(s, n, "", 0)
}

func TestAPurgeMadeWhileANodeWasDownComesBeforeItsDisk(t *testing.T) {
	s := scenario.New(t)
	s.Tune = func(o *nodeopts.Options) { o.AloneAfter = time.Hour }
	l, dir := newShelf(s, 20), s.TempDir()
	first := s.Start(1, onDisk(dir))[0]
	other := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]
	l.read(first)
	s.Until("it knows of its peer", func() bool { return peersIn(dir) == 1 })
	first.Kill()
	other.PurgeBy(`{"tag": "odd"}`)

	// It has no seeds, so it must wait to be found.
	s.Network.Cut(func(_, _ string) bool { return true })
	back := s.Launch(onDisk(dir), scenario.Impatient, func(cfg *config.Config) { cfg.Name, cfg.Join, cfg.Gossip = "n1", nil, first.Member().Gossip.String() })
	back.Get("/1").From(scenario.FromOrigin)
	if back.Ready() {
		s.Error("it is ready with its disk shut")
	}
	s.Network.Heal()
	s.Until("it has caught up", back.Ready)
	back.Get("/2").IsHit().Says("disk")
	back.Get("/3").From(scenario.FromOrigin)
}

func TestPeersFindWhatIsOnlyOnDisk(t *testing.T) {
	s := scenario.New(t)
	s.Tune = func(o *nodeopts.Options) { o.AloneAfter = time.Millisecond }
	l, dir := newShelf(s, 20), s.TempDir()
	n := s.Start(1, onDisk(dir))[0]
	l.read(n)
	n.Kill()
	n = s.Start(1, onDisk(dir))[0]
	s.Until("it has listed its files", func() bool { return n.Status().DiskObjects == 20 })
	l.readFetching(s.Start(1)[0], 0)
}

func TestAFullDiskTakesOnlyWhatIsAskedForTwice(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/", scenario.Fresh(noise(1, 100_000)))
	dir := s.TempDir()
	life := func(targets ...string) map[string]string {
		n := s.Alone(onDisk(dir), func(cfg *config.Config) { cfg.DiskSize, cfg.Policy = config.MiB, eviction.LRU })
		s.Until("it has listed its files", func() bool { return n.Status().DiskObjects == len(filesIn(dir, "objects")) })
		for _, target := range targets {
			n.Get(target).HasStatus(200)
		}
		n.Kill()
		return filesIn(dir, "objects")
	}
	full := life(strings.Fields("/0 /1 /2 /3 /4 /5 /6 /7 /8 /9")...)
	if scanned := life("/a", "/b", "/c"); len(full) != 10 || !maps.Equal(full, scanned) {
		s.Errorf("a scan changed a full disk of %d files", len(full))
	}
	if after := life("/d", "/d"); len(after) != 10 || maps.Equal(full, after) {
		s.Errorf("an object asked for twice left %d files, and should have replaced one", len(after))
	}
}

func TestDamageToAnyFileYieldsNoWrongByte(t *testing.T) {
	t.Parallel()
	for seed := range uint64(6) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			s := scenario.New(t)
			l, dir, random := newShelf(s, 15), s.TempDir(), rand.New(rand.NewPCG(seed, 0))
			n := s.Alone(onDisk(dir))
			l.read(n)
			n.Kill()
			for path, content := range filesIn(dir, "objects") {
				spoilt, at := []byte(content), random.IntN(len(content))
				if spoilt[at] ^= 1 << random.IntN(8); seed%2 == 0 {
					spoilt = spoilt[:at]
				}
				overwrite(s, path, spoilt)
			}

			n = s.Alone(onDisk(dir))
			l.readFetching(n, 15)
			if counted := n.Metric(`cairn_disk_errors_total kind="damaged"`); counted != 15 || !strings.Contains(n.Log(), "damaged") {
				s.Errorf("%v files were counted as damaged, want 15, and logged", counted)
			}
		})
	}
}

func TestObjectsAreGivenUpOnlyWithBothCopiesOfThePurges(t *testing.T) {
	s := scenario.New(t)
	l, dir := newShelf(s, 10), s.TempDir()
	for spoilt, refetched := range map[string]int{"purges.1": 5, "purges.2": 5, "purges": 10} {
		n := s.Alone(onDisk(dir))
		l.read(n)
		n.PurgeBy(`{"tag": "odd", "soft": true}`).HasStatus(200)
		n.Kill()
		for path, content := range filesIn(dir, spoilt) {
			overwrite(s, path, []byte(content[:len(content)-1]))
		}
		n = s.Alone(onDisk(dir))
		l.readFetching(n, refetched)
		discards(s, n, "log-damaged", float64(refetched/10))
		s.Until("only files in use are left", func() bool { return len(filesIn(dir, "objects")) == 10 })
		n.Kill()
	}
}

func TestFilesThatVanishOrShrinkUnderANodeAreFetchedAgain(t *testing.T) {
	s := scenario.New(t)
	l, dir := newShelf(s, 10), s.TempDir()
	n := s.Alone(onDisk(dir))
	l.read(n)
	n.Kill()
	n = s.Alone(onDisk(dir))
	l.read(n)
	for path, content := range filesIn(dir, "objects") {
		if strings.Contains(content, "0004 0000") {
			overwrite(s, path, []byte(content[:len(content)/2]))
		} else if err := os.Remove(path); err != nil {
			s.Fatal(err)
		}
	}
	n.Get("/4").IsCut()
	l.readFetching(n, 4) // the small ones are in memory
}

func TestADirectoryThatCannotBeUsedLeavesTheNodeWithMemory(t *testing.T) {
	s := scenario.New(t)
	l, file := newShelf(s, 3), filepath.Join(s.TempDir(), "file")
	overwrite(s, file, nil)
	n := s.Alone(onDisk(filepath.Join(file, "cache")))
	l.read(n)
	l.readFetching(n, 0)
	if n.Metric("cairn_disk_errors_total") == 0 || !strings.Contains(n.Log(), "memory alone") {
		s.Error("it should be counted and logged")
	}
}

func TestADirectoryInUseOrOfANewerFormatIsRefusedUntouched(t *testing.T) {
	s := scenario.New(t)
	used, newer := s.TempDir(), s.TempDir()
	s.Alone(onDisk(used))
	if err := os.Mkdir(filepath.Join(newer, "v2"), 0o700); err != nil {
		s.Fatal(err)
	}
	for dir, want := range map[string]string{used: "another process", newer: "newer release"} {
		before := filesIn(dir, "")
		_, err := proxy.New(s.Config(onDisk(dir)))
		if entries, _ := os.ReadDir(dir); err == nil || !strings.Contains(err.Error(), want) || len(entries) != 1 || !maps.Equal(before, filesIn(dir, "")) {
			s.Errorf("got %v, and %d entries; want %q and no change", err, len(entries), want)
		}
	}
}

func TestAPostWhileANodeWithADiskIsAwayStillReachesIt(t *testing.T) {
	s := scenario.New(t)
	l, dir := newShelf(s, 4), s.TempDir()
	away := s.Start(1, onDisk(dir))[0]
	stays := s.Start(1, func(cfg *config.Config) { cfg.Weight = 0 })[0]
	l.read(away)
	away.Stop()
	s.Until("it has left", func() bool { return stays.Members()[0].Status == cooperation.Left })
	s.Clock.Advance(5 * time.Minute)
	stays.Do("POST", "/1", nil).HasStatus(200)
	l.readFetching(s.Start(1, onDisk(dir))[0], 1)
}

func TestNodesThatWereDownTogetherDoNotVouchForEachOther(t *testing.T) {
	s := scenario.New(t)
	s.Tune = func(o *nodeopts.Options) { o.AloneAfter = time.Hour }
	dirs := []string{s.TempDir(), s.TempDir(), s.TempDir()}
	for _, dir := range dirs {
		s.Start(1, onDisk(dir))
	}
	for _, dir := range dirs {
		s.Until("it knows of two peers", func() bool { return peersIn(dir) == 2 })
	}
	for _, n := range s.Nodes() {
		n.Kill()
	}

	first, second := s.Launch(onDisk(dirs[0])), s.Launch(onDisk(dirs[1]))
	s.Until("they have met", func() bool { return statusOf(first, second.Name()) == cooperation.Alive })
	if first.PurgeBy(`{"tag": "any"}`); first.Ready() || second.Ready() {
		s.Error("one is ready, though the third may have purged")
	}
	s.Start(1, onDisk(dirs[2]))

	// Nor does a newcomer, which knows of no purge at all.
	for _, n := range s.Nodes() {
		n.Kill()
	}
	s.Launch()
	back := s.Launch(onDisk(dirs[0]))
	if back.PurgeBy(`{"tag": "any"}`); back.Ready() {
		s.Error("it is ready on the word of a newcomer")
	}
}

func peersIn(dir string) byte {
	journal, _ := os.ReadFile(filepath.Join(dir, "v1", "purges.2"))
	return append(journal, make([]byte, 37)...)[36]
}

func TestAnObjectThatIsAlwaysRevalidatedIsNotAlwaysWritten(t *testing.T) {
	s := scenario.New(t)
	dir, body := s.TempDir(), noise(1, 100_000)
	s.Origin.On("/a", Reply{Header: "Cache-Control: no-cache\nETag: \"1\"", Body: body, Smart: true})
	life := func() map[string]string {
		n := s.Alone(onDisk(dir))
		n.Get("/a").Is(200, body)
		n.Get("/a").Is(200, body).Says("fwd-status=304")
		n.Kill()
		return filesIn(dir, "objects")
	}
	if before, after := life(), life(); len(before) != 1 || !maps.Equal(before, after) {
		s.Error("its file has changed")
	}
}
