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
}

func newNode(id uint64, size int) *node {
	n := &node{now: time.Unix(1_000_000, 0)}
	n.Log = NewLog(Options{
		Issuer: func() uint64 { id += 100; return id },
		Size:   size,
		Now:    func() time.Time { return n.now },
	})
	n.OnApplied(func(r Rule) { n.applied = append(n.applied, r) })
	return n
}

func (n *node) receive(t *testing.T, s Sync) Sync {
	t.Helper()
	decoded, err := DecodeSync(s.Encode())
	if err != nil {
		t.Fatal(err)
	}
	return n.Merge(decoded)
}

func exchange(t *testing.T, a, b *node) {
	t.Helper()
	b.receive(t, a.receive(t, b.receive(t, a.Hello())))
}

func tag(name string) Rule { return Rule{Kind: Tag, Value: name} }

func (n *node) check(tag string, since uint64) Verdict {
	return n.Check("", message.Line("Surrogate-Key", tag), since)
}

func TestTags(t *testing.T) {
	h := message.Header("surrogate-key:  a\tb,c \r\nOther: x\r\nCache-Tag: d e, ,F\r\n")
	if got, want := slices.Collect(Tags(h)), []string{"a", "b,c", "d e", "F"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestOnlyLaterPurgesCount(t *testing.T) {
	n := newNode(1, DefaultSize)
	name, _ := naming.FromURL("https://example.com/a/b")
	prefix, _ := naming.FromURL("http://example.com/a/")
	for _, rule := range []Rule{{Kind: URL, Value: string(name.Resource())}, {Kind: Prefix, Value: string(prefix.Resource())}, {Kind: All}} {
		before := n.Generation()
		n.Issue(rule)
		after := n.Generation()
		rule.Soft = true
		n.Issue(rule)
		if got := [...]Verdict{n.Check(name, "", before), n.Check(name, "", after), n.Check(name, "", n.Generation())}; got != [...]Verdict{{true, n.now}, {false, n.now}, {}} {
			t.Errorf("kind %d: %+v", rule.Kind, got)
		}
	}
}

func TestObjectUncheckedForLongerThanTheLogIsGone(t *testing.T) {
	n := newNode(1, 10*entryOverhead)
	for i := range 50 {
		n.Issue(tag(fmt.Sprint(i)))
	}
	if !n.check("other", 0).Gone || n.check("other", 45).Gone || !n.AtRisk(45) || n.AtRisk(49) || n.index.exact.Size() > 10 {
		t.Errorf("with the floor at %d, and %d rules indexed", n.floor.Load(), n.index.exact.Size())
	}
}

func TestEntryAfterAGapWaitsForTheGapToBeFilled(t *testing.T) {
	a, b := newNode(1, DefaultSize), newNode(2, DefaultSize)
	a.Issue(tag("first"))
	second, position := a.Issue(tag("second"))

	reply := b.receive(t, second)
	if reply.Vector.Reaches(position) || b.applied != nil {
		t.Fatalf("applied %v out of order", b.applied)
	}
	if reply = b.receive(t, a.receive(t, reply)); !reply.Vector.Reaches(position) || !slices.Equal(b.applied, a.applied) {
		t.Errorf("applied %v, want %v", b.applied, a.applied)
	}
}

func TestSilentIssuerIsForgottenAndStartsAfresh(t *testing.T) {
	a, b := newNode(1, DefaultSize), newNode(2, DefaultSize)
	a.Issue(tag("old"))
	exchange(t, a, b)
	a.now, b.now = a.now.Add(issuerLifetime), b.now.Add(issuerLifetime)
	if exchange(t, a, b); len(a.State().Vector)+len(b.State().Vector) != 0 {
		t.Errorf("still known: %v and %v", a.State().Vector, b.State().Vector)
	}
	a.Issue(tag("new"))
	if exchange(t, a, b); !slices.Equal(b.applied, []Rule{tag("old"), tag("new")}) {
		t.Errorf("applied %v", b.applied)
	}
}

// An object is made before any purge, and is passed from node to node. A node that
// has applied the purge of its tag must never take it for good.
func TestLogsConvergeAndAPurgedObjectNeverReturns(t *testing.T) {
	for seed := range uint64(50) {
		random := rand.New(rand.NewPCG(seed, 0))
		nodes, issued := make([]*node, 4), map[string]Position{}
		for i := range nodes {
			nodes[i] = newNode(uint64(i), (5+random.IntN(200))*entryOverhead)
		}
		for step := range 150 {
			a, b := nodes[random.IntN(len(nodes))], nodes[random.IntN(len(nodes))]
			if random.IntN(3) == 0 {
				exchange(t, a, b)
				continue
			}
			news, position := a.Issue(tag(fmt.Sprint(step)))
			if issued[fmt.Sprint(step)] = position; random.IntN(2) == 0 {
				b.receive(t, news)
			}
			for name, position := range issued {
				theirs := b.State().Vector
				if a.State().Vector.Reaches(position) && !theirs.Reaches(position) && !a.check(name, a.KnownTo(theirs)).Gone {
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
			for name := range issued {
				if !n.check(name, 0).Gone {
					t.Fatalf("seed %d: a node has missed the tag %s", seed, name)
				}
			}
		}
	}
}

func FuzzSync(f *testing.F) {
	news, _ := newNode(1, DefaultSize).Issue(tag("a"), Rule{Kind: Prefix, Value: "b", Soft: true})
	f.Add(news.Encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		s, err := DecodeSync(encoded)
		if err != nil {
			return
		}
		n, fresh := newNode(1, 4*entryOverhead), newNode(2, DefaultSize)
		n.Issue(tag("own"))
		n.Merge(s)
		exchange(t, fresh, n)
		if n.KnownTo(s.Vector) > n.Generation() || fresh.State().Digest != n.State().Digest {
			t.Errorf("%v passed on as %v", n.State().Vector, fresh.State().Vector)
		}
	})
}
