package filetier

import (
	"fmt"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/base/leaks"
	"github.com/cairnproxy/cairn/internal/fleet/purge"
	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/internal/store"
	"github.com/cairnproxy/cairn/internal/store/disk"
	"github.com/cairnproxy/cairn/naming"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// rig is a store with a disk, as one life of a node has it.
type rig struct {
	*store.Store
	t       *testing.T
	path    string
	tier    *Tier
	log     *purge.Log
	summary *cooperation.Summary
	stop    func()
}

func start(t *testing.T, path string, memory int64) *rig {
	dir, records, _, err := disk.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{t: t, path: path, summary: cooperation.NewSummary()}
	r.log = purge.NewLog(purge.Options{Issuer: rand.Uint64, Size: purge.DefaultSize, Now: time.Now})
	failed := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}
	journal, err := StartJournal(r.log, dir, records, failed)
	if err != nil {
		t.Fatal(err)
	}
	r.tier = New(Options{
		Dir: dir, Journal: journal, Eviction: eviction.Options{Budget: 1 << 30}, QueueSize: 8 << 20, MaxVariants: 4, Purges: r.log, Now: time.Now, Failed: failed,
	})
	r.Store, err = store.New(store.Options{Eviction: eviction.Options{Budget: memory}, MaxVariants: 4, Summary: r.summary, Purges: r.log, Disk: r.tier})
	if err != nil {
		t.Fatal(err)
	}
	r.tier.StartServing()
	r.stop = sync.OnceFunc(func() {
		r.Close()
		journal.Close()
		failed(dir.Close())
	})
	t.Cleanup(r.stop)
	return r
}

func (r *rig) restart() *rig {
	r.stop()
	return start(r.t, r.path, 1<<20)
}

func nameOf(path int) naming.Name {
	name, _ := naming.FromURL("http://example.com/" + strconv.Itoa(path))
	return name
}

// head returns that of a response whose fetch begins now.
func (r *rig) head(path int) *store.Head {
	return &store.Head{Name: nameOf(path), Status: 200, PurgeGeneration: r.log.Generation(), Freshness: httpcache.Freshness{Born: time.Now(), Lifetime: time.Hour}}
}

func (r *rig) purge(path int, soft bool) {
	r.log.Issue(purge.Rule{Kind: purge.URL, Value: string(nameOf(path).Resource()), Soft: soft})
}

func (r *rig) find(path int) *store.Object {
	o, _ := r.Lookup(store.KeyOf(nameOf(path)), nameOf(path), "")
	return o
}

// body returns "" if the object is not there.
func (r *rig) body(path int) string {
	o := r.find(path)
	if o == nil {
		return ""
	}
	response, ok := r.Open(o)
	defer response.Close()
	if !ok {
		return ""
	}
	body, err := io.ReadAll(response.Reader())
	if err != nil {
		r.t.Error(err)
	}
	return string(body)
}

func (r *rig) files() (count int) {
	_ = filepath.WalkDir(r.path, func(path string, entry fs.DirEntry, _ error) error {
		if !entry.IsDir() && strings.Contains(path, "objects-") {
			count++
		}
		return nil
	})
	return count
}

// whileQueued runs f between the queueing of object 1 and its write.
func (r *rig) whileQueued(f func()) {
	r.tier.writer.changing.Lock()
	defer r.tier.writer.changing.Unlock()
	r.Put(r.head(1), []byte("old"))
	f()
}

func TestObjectThatEndsWhileItIsQueuedIsNeverWritten(t *testing.T) {
	for name, end := range map[string]func(*rig){
		"purged":  func(r *rig) { r.purge(1, false) },
		"removed": func(r *rig) { r.Remove(r.find(1)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := start(t, t.TempDir(), 1<<20)
			r.whileQueued(func() { end(r) })
			r.stop()
			if files := r.files(); files != 0 {
				t.Errorf("%d files were written", files)
			}
			if body := r.restart().body(1); body != "" {
				t.Errorf("%q came back", body)
			}
		})
	}
}

func TestSoftPurgeOfAQueuedObjectReachesItsFile(t *testing.T) {
	r := start(t, t.TempDir(), 1<<20)
	r.whileQueued(func() { r.purge(1, true) })
	if o := r.restart().find(1); o == nil || o.Freshness.Fresh(time.Now()) {
		t.Errorf("got %+v, want a stale object", o)
	}
}

func TestUrgentSweepLeavesASoftPurgeInTheFile(t *testing.T) {
	r, bodies := start(t, t.TempDir(), 1<<20), []string{"small", strings.Repeat("large", disk.SmallSize)}
	for path, body := range bodies {
		r.Put(r.head(path), []byte(body))
	}
	r = r.restart()
	r.purge(0, true)
	r.purge(1, true)
	r.tier.Sweep(t.Context(), func() bool { return true })

	r = r.restart()
	for path, body := range bodies {
		if o := r.find(path); r.tier.Swept() != 2 || o == nil || o.Freshness.Fresh(time.Now()) || r.body(path) != body {
			t.Errorf("swept to %d, object %d is %+v; want it stale and whole", r.tier.Swept(), path, o)
		}
	}
}

func TestPurgeReachesAnObjectThatIsOnlyInTheQueue(t *testing.T) {
	r := start(t, t.TempDir(), 1) // memory evicts everything
	r.whileQueued(func() {
		before := r.body(1)
		r.purge(1, false)
		if after := r.body(1); before != "old" || after != "" {
			t.Errorf("got %q before the purge and %q after it", before, after)
		}
	})
}

func TestOutdatedObjectCannotReplaceTheFileOfItsSuccessor(t *testing.T) {
	r := start(t, t.TempDir(), 1<<20)
	r.Put(r.head(1), []byte("old"))
	old := r.find(1)
	r.Put(r.head(1), []byte("new"))
	if result := r.tier.Put(old, 0); result != store.Declined {
		t.Errorf("a late put of the old object gave result %d", result)
	}
	if body := r.restart().body(1); body != "new" {
		t.Errorf("got %q, want the new body", body)
	}
}

func TestPurgesRacingWritesReadsAndSweepsLeaveNoOldBody(t *testing.T) {
	const paths = 8
	r := start(t, t.TempDir(), 100<<10)
	// A path's version rises at the origin first. Once the purge returns, it is the least
	// that may be served.
	var version, least [paths]atomic.Int64
	check := func(r *rig, path int) {
		want := least[path].Load()
		if body := strings.TrimSpace(r.body(path)); body != "" {
			if got, err := strconv.ParseInt(body, 10, 64); err != nil || got < want {
				t.Errorf("object %d is of version %.20s after version %d was purged", path, body, want-1)
			}
		}
	}
	var workers sync.WaitGroup
	for seed := range uint64(4) {
		workers.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 600 {
				switch path, dice := random.IntN(paths), random.IntN(100); {
				case dice < 45:
					head := r.head(path)
					r.Put(head, fmt.Appendf(nil, "%*d", 1+dice%2*2*disk.SmallSize, version[path].Load()))
				case dice < 55 && path%4 == int(seed): // one purger for each path keeps least rising
					next := version[path].Add(1)
					r.purge(path, false)
					least[path].Store(next)
				case dice == 99 && seed == 0:
					r.tier.Sweep(t.Context(), func() bool { return false })
				default:
					check(r, path)
				}
			}
		})
	}
	workers.Wait()

	r.stop()
	if objects, _ := r.DiskUsage(); objects != r.files() || objects == 0 {
		t.Errorf("the index has %d entries for %d files", objects, r.files())
	}
	r = r.restart()
	for path := range paths {
		check(r, path)
	}
}

func TestSummaryFollowsBothTiersAsItGrows(t *testing.T) {
	const count = 1500 // more than the smallest filter takes
	r := start(t, t.TempDir(), 200<<10)
	var workers sync.WaitGroup
	for worker := range 3 {
		workers.Go(func() {
			for path := worker; path < count; path += 3 {
				r.Put(r.head(path), []byte("body"))
			}
		})
	}
	workers.Wait()
	for path := range count {
		if !r.summary.MayHold(store.KeyOf(nameOf(path))) {
			t.Fatalf("the summary lacks object %d", path)
		}
	}
	for path := range count {
		r.Remove(r.find(path))
	}
	for path := range count {
		if r.summary.MayHold(store.KeyOf(nameOf(path))) {
			t.Fatalf("the summary of an empty store still has object %d", path)
		}
	}
}
