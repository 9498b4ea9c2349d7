package purge

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/naming"
)

// node is a log with a clock, and a record of what it has applied.
type node struct {
	*Log
	now     time.Time
	applied []Rule
	losses  []Loss
}

func newNode(id uint64, size int) *node { return newNodeAt(id, size, time.Unix(1e9, 0)) }

func newNodeAt(id uint64, size int, now time.Time) *node {
	n := &node{now: now}
	n.Log = NewLog(Options{Issuer: func() uint64 { id += 1e6; return id }, Size: size, Now: func() time.Time { return n.now }})
	n.SetHooks(Hooks{
		Applied: func(rules []Rule) { n.applied = append(n.applied, rules...) },
		Lost:    func(why Loss) { n.losses = append(n.losses, why) },
	})
	return n
}

// receive passes a message through its encoding, and returns the answer.
func (n *node) receive(t testing.TB, s Sync) Sync {
	t.Helper()
	decoded, err := DecodeSync(s.Encode())
	if err != nil {
		t.Fatal(err)
	}
	n.Merge(decoded)
	return n.Answer(decoded)
}

func exchange(t testing.TB, a, b *node) {
	t.Helper()
	for ours, more := a.Hello(), true; more; {
		theirs := b.receive(t, ours)
		ours = a.receive(t, theirs)
		more = theirs.More || ours.HasEntries() || ours.retired != theirs.retired
	}
}

// trim does so as if the sweeps were done, and some member absent.
func (n *node) trim() { n.Trim(Needs{Swept: n.Generation()}) }

func tag(name string) Rule { return Rule{Kind: Tag, Value: name} }

func tags(prefix string, count int) (rules []Rule) {
	for i := range count {
		rules = append(rules, tag(fmt.Sprint(prefix, i)))
	}
	return rules
}

// check is of an object that is older than any purge.
func (n *node) check(tag string, since uint64) Verdict {
	return n.Check(Object{Header: message.Line("Surrogate-Key", tag)}, since)
}

func TestTags(t *testing.T) {
	h := message.Header("surrogate-key:  a\tb,c \r\nOther: x\r\nCache-Tag: d e, ,F\r\n")
	if got, want := slices.Collect(Tagger(nil).Tags(h)), []string{"a", "b,c", "d e", "F"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyLaterPurgesCount(t *testing.T) {
	n := newNode(1, DefaultSize)
	name, _ := naming.FromURL("https://example.com/a/b")
	prefix, _ := naming.FromURL("http://example.com/a/")
	o := Object{Name: name, Born: n.now}
	for _, rule := range []Rule{{Kind: URL, Value: string(name.Resource())}, {Kind: Prefix, Value: string(prefix.Resource())}, {Kind: All}, Batch([]uint64{7, KeyOf(name.Resource())})} {
		before := n.Generation()
		n.Issue(rule)
		after := n.Generation()
		rule.Soft = true
		n.Issue(rule)
		got := [...]Verdict{n.Check(o, before), n.Check(o, after), n.Check(o, n.Generation())}
		if got != [...]Verdict{{Gone: true, Stale: n.now}, {Stale: n.now}, {}} {
			t.Errorf("kind %d: %+v", rule.Kind, got)
		}
	}
}

func TestIndexKeepsWhatTheSweepsHaveNotPassed(t *testing.T) {
	n := newNode(1, 64<<10)
	n.Issue(tags("a", 1000)...)
	n.Trim(Needs{})
	if n.check("other", 0) != (Verdict{}) || !n.check("a0", 0).Gone || n.Backlog(0) != Overdue || n.Backlog(1000) != NoBacklog {
		t.Fatalf("before a sweep: %+v, with a backlog of %d", n.check("other", 0), n.Backlog(0))
	}
	n.trim()
	if !n.check("other", 0).InDoubt || n.check("other", 990).InDoubt || n.index.size() > 16<<10 || n.losses != nil {
		t.Errorf("after it, the index takes %d bytes and reaches back to %d", n.index.size(), n.index.floor)
	}

	n.Issue(tags("b", 30_000)...)
	n.Trim(Needs{Swept: 1000})
	if !n.check("other", 1000).InDoubt || !slices.Equal(n.losses, []Loss{SweepOverrun}) {
		t.Errorf("with sweeps that never end, the index takes %d bytes, and the losses are %v", n.index.size(), n.losses)
	}
}

func TestLogIsShortUnlessAMemberNeedsIt(t *testing.T) {
	const size = 256 << 10
	n := newNode(1, size)
	for round := range 100 {
		n.Issue(tags(fmt.Sprint(round, "-"), 500)...)
		n.trim()
	}
	if n.size < size*3/4 || n.size > size*5/4 {
		t.Errorf("while a member is absent it takes %d bytes", n.size)
	}
	n.now = n.now.Add(time.Hour)
	n.Trim(Needs{Swept: n.Generation(), Confirmed: n.Generation()})
	if n.size == 0 || n.size > size/16 {
		t.Errorf("once all have confirmed it takes %d bytes", n.size)
	}
}

func TestRepeatsCostNothing(t *testing.T) {
	a, b, absent := newNode(1, 64<<10), newNode(2, 64<<10), newNode(3, DefaultSize)
	a.Issue(tag("first"))
	for i := range uint64(5000) {
		a.Issue(tag("again"), Batch([]uint64{i % 7 << 60, i % 5 << 50}))
		b.Issue(tag("again"))
		if i%50 == 0 {
			exchange(t, a, b)
			a.trim()
		}
	}
	exchange(t, absent, a)
	if absent.losses != nil || len(absent.applied) > 500 || !absent.check("first", 0).Gone || absent.State().Digest != a.State().Digest {
		t.Errorf("it caught up by %d entries, with losses %v", len(absent.applied), absent.losses)
	}
}

func TestNodeVouchesForNoPageThatLeavesOutARepeatedPurge(t *testing.T) {
	a, b := newNode(1, DefaultSize), newNode(2, DefaultSize)
	early := a.Issue(tag("repeated"))
	a.Issue(tags("x", 60_000)...)
	a.Issue(tag("repeated"))
	a.Issue(tags("y", 1000)...)
	a.trim()

	b.receive(t, a.Answer(b.Hello()))
	if b.check("repeated", 0).Gone || !b.check("x0", 0).Gone || b.State().Vector.Reaches(early) {
		t.Fatalf("after one page it is at %v", b.State().Vector)
	}
	exchange(t, b, a)
	if !b.check("repeated", 0).Gone || b.State().Digest != a.State().Digest || len(b.applied) != 61_001 {
		t.Errorf("after all it is at %v, by %d entries", b.State().Vector, len(b.applied))
	}
}

func TestFirstReleaseIsSentNoGaps(t *testing.T) {
	a, old := newNode(1, 64<<10), newNode(2, DefaultSize)
	for range 100 {
		a.Issue(tag("one"), tag("two"))
	}
	a.trim()
	theirs := old.Hello()
	theirs.FirstRelease = true
	sent := a.Answer(theirs)
	sent.FirstRelease = true // which leaves out all that it would not read
	old.receive(t, sent)
	if len(old.applied) != 200 || old.State().Digest != a.State().Digest || old.losses != nil {
		t.Errorf("it got %d entries, and is at %v", len(old.applied), old.State().Vector)
	}
}

func TestEntryAfterAGapWaitsForTheGapToBeFilled(t *testing.T) {
	a, b := newNode(1, DefaultSize), newNode(2, DefaultSize)
	a.Issue(tag("first"))
	believed := a.Hello()
	position := a.Issue(tag("second"))

	reply := b.receive(t, a.News(believed))
	if reply.Vector.Reaches(position) || b.applied != nil {
		t.Fatalf("applied %v out of order", b.applied)
	}
	reply = b.receive(t, a.receive(t, reply))
	if !reply.Vector.Reaches(position) || !slices.Equal(b.applied, a.applied) {
		t.Errorf("applied %v, want %v", b.applied, a.applied)
	}
}

func TestOldPurgesSpareTheObjectsOfANewerFleet(t *testing.T) {
	old := newNode(1, 16<<10)
	old.Issue(tags("trimmed", 2000)...)
	old.Issue(Rule{Kind: All})
	old.trim()
	old.now = old.now.Add(time.Hour)

	young := newNodeAt(2, DefaultSize, old.now)
	exchange(t, young, old)
	newer, older := young.Check(Object{Born: young.now}, 0), young.Check(Object{Born: young.now.Add(-2 * time.Hour)}, 0)
	if newer != (Verdict{}) || older != (Verdict{Gone: true, InDoubt: true}) || young.losses != nil {
		t.Errorf("a new object is %+v and an old one %+v, with losses %v", newer, older, young.losses)
	}
}

// live has so many nodes come, purge once and go, a minute apart.
func live(t *testing.T, from, count int, fleet ...*node) {
	for id := range uint64(count) {
		pod := newNodeAt(uint64(from)+id, DefaultSize, fleet[0].now)
		pod.Issue(tag("pod"))
		for _, n := range fleet {
			n.receive(t, pod.Answer(Sync{}))
			n.now = n.now.Add(time.Minute)
		}
	}
}

func TestIssuersAreRetiredWithoutALoss(t *testing.T) {
	a, b, absent, forgotten := newNode(1, DefaultSize), newNode(2, DefaultSize), newNode(3, DefaultSize), newNode(4, DefaultSize)
	a.Issue(tag("old"))
	exchange(t, a, b)
	live(t, 100, 1000, a, b)
	a.trim()
	absent.now, forgotten.now = a.now, a.now
	exchange(t, absent, a)

	a.Trim(Needs{Swept: a.Generation(), Confirmed: a.Generation()})
	for _, n := range []*node{b, absent} {
		exchange(t, n, a)
		if len(n.State().Vector) > 2*usualIssuers || n.State().Digest != a.State().Digest || len(n.applied) != 1001 || n.losses != nil {
			t.Fatalf("a node has %d issuers, %d entries and losses %v", len(n.State().Vector), len(n.applied), n.losses)
		}
	}
	exchange(t, forgotten, b)
	if !slices.Equal(forgotten.losses, []Loss{MissedPurges}) || b.losses != nil {
		t.Errorf("a node that has missed retired issuers has losses %v, and its peer %v", forgotten.losses, b.losses)
	}
	a.Issue(tag("new"))
	exchange(t, a, b)
	if b.applied[len(b.applied)-1] != tag("new") || len(b.applied) != 1002 {
		t.Errorf("after its issuer was retired, a node's purge arrives as %v", b.applied[1001:])
	}
}

// An object is made before any purge, and is passed from node to node. A node that
// has applied the purge of its tag must never take it for good.
func TestLogsConvergeAndAPurgedObjectNeverReturns(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes, issued := make([]*node, 4), map[Position]string{}
		for i := range nodes {
			nodes[i] = newNode(uint64(i), 200+random.IntN(8000))
		}
		for range 150 {
			a, b := nodes[random.IntN(len(nodes))], nodes[random.IntN(len(nodes))]
			switch random.IntN(6) {
			case 0, 1:
				exchange(t, a, b)
			case 2:
				a.Trim(Needs{Swept: a.Generation(), Confirmed: random.Uint64N(a.Generation() + 1)})
			default:
				name := fmt.Sprint(random.IntN(30))
				issued[a.Issue(tag(name))] = name
				b.receive(t, a.News(b.Hello()))
			}
			for position, name := range issued {
				theirs := b.State().Vector
				if a.State().Vector.Reaches(position) && !theirs.Reaches(position) && a.check(name, a.KnownTo(theirs)) == (Verdict{}) {
					t.Fatalf("seed %d: the object tagged %s came back", seed, name)
				}
			}
		}

		for _, other := range slices.Repeat(nodes[1:], 2) {
			exchange(t, nodes[0], other)
		}
		for _, n := range nodes {
			if n.State().Digest != nodes[0].State().Digest || n.KnownTo(nodes[0].State().Vector) != n.Generation() {
				t.Fatalf("seed %d: %v and %v", seed, n.State().Vector, nodes[0].State().Vector)
			}
			for _, name := range issued {
				if n.check(name, 0) == (Verdict{}) {
					t.Fatalf("seed %d: a node has missed the tag %s", seed, name)
				}
			}
		}
	}
}

func FuzzSync(f *testing.F) {
	n := newNode(1, DefaultSize)
	n.Issue(tag("a"), Rule{Kind: Prefix, Value: "b", Soft: true}, Batch([]uint64{1}))
	news := n.Answer(Sync{})
	f.Add(news.Encode())
	news.FirstRelease = true
	f.Add(news.Encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		s, err := DecodeSync(encoded)
		if err != nil {
			return
		}
		n, fresh := newNode(1, 1000), newNode(2, DefaultSize)
		n.Issue(tag("own"))
		n.Merge(s)
		n.trim()
		fresh.receive(t, n.Answer(fresh.Hello()))
		if n.KnownTo(s.Vector) > n.Generation() || n.KnownTo(n.State().Vector) > n.Generation() || fresh.check("own", 0) == (Verdict{}) {
			t.Errorf("%v passed on as %v", n.State().Vector, fresh.State().Vector)
		}
	})
}

func BenchmarkCheckAmongAMillion(b *testing.B) {
	n := newNode(1, DefaultSize)
	n.Issue(tags("product-", 1_000_000)...)
	for b.Loop() {
		n.check("other", n.Generation()-100)
	}
	b.ReportMetric(float64(n.size)/1e6, "log-B/purge")
}
