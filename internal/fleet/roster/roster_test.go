package roster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/cooperation"
)

type node struct {
	*Roster
	now time.Time
}

func newNode(name string, sees ...cooperation.Member) *node {
	n := &node{now: time.Unix(1e9, 0)}
	n.Roster = New(Options{Self: name, Now: func() time.Time { return n.now }, Changed: func() {}})
	n.Observe(sees)
	return n
}

func member(name string, status cooperation.Status, disk bool) cooperation.Member {
	return cooperation.Member{Name: name, Status: status, Persistent: disk, Protocol: cooperation.Protocol}
}

func (n *node) learnFrom(t *testing.T, other *node) {
	t.Helper()
	if err := n.Merge(other.Encode()); err != nil {
		t.Fatal(err)
	}
}

// expect checks the absentees, of which the pending ones are marked with an exclamation mark.
func (n *node) expect(t *testing.T, want string) {
	t.Helper()
	var names []string
	for _, a := range n.View().Absentees {
		names = append(names, a.Name+map[bool]string{true: "!"}[a.Pending])
	}
	if got := strings.Join(names, " "); got != want {
		t.Errorf("the absentees are %q, want %q", got, want)
	}
}

func TestWhoIsWaitedForAndHowLong(t *testing.T) {
	old := newNode("old",
		member("crashed", cooperation.Failed, false), member("cut-off", cooperation.Failed, false), member("left", cooperation.Left, false),
		member("disk-failed", cooperation.Failed, true), member("disk-left", cooperation.Left, true))
	old.NoteStopped("crashed")
	n := newNode("new")
	n.learnFrom(t, old)
	n.expect(t, "crashed cut-off! disk-failed! disk-left")

	for _, step := range []struct {
		after time.Duration
		want  string
	}{{pendingFor, "crashed cut-off disk-failed! disk-left"}, {memoryPatience, "disk-failed! disk-left"}, {diskPatience, ""}} {
		n.now = n.now.Add(step.after)
		n.Observe(nil)
		n.expect(t, step.want)
	}
}

func TestForgottenMemberLearnsOnlyOfARealWriteOff(t *testing.T) {
	failed, alive := member("c", cooperation.Failed, true), member("c", cooperation.Alive, true)
	a, c := newNode("a", alive), newNode("c", alive)
	if !errors.Is(a.Forget("c"), ErrAlive) || !errors.Is(a.Forget("d"), ErrUnknown) || a.WriteOff() {
		t.Error("a living or unknown member was forgotten")
	}
	for unsafeRequests := range uint64(2) {
		a.Observe([]cooperation.Member{failed})
		if err := a.Forget("c"); err != nil {
			t.Fatal(err)
		}
		a.Observe([]cooperation.Member{failed})
		a.expect(t, "")
		if unsafeRequests > 0 && !a.WriteOff() {
			t.Error("it was not written off")
		}
		a.Observe([]cooperation.Member{alive})
		c.learnFrom(t, a)
		if got := c.WriteOffs("c"); got != unsafeRequests {
			t.Errorf("it has heard of %d write-offs, want %d", got, unsafeRequests)
		}
	}
}

func TestRostersConvergeWithinTheirBounds(t *testing.T) {
	for seed := range uint64(20) {
		random, nodes := rand.New(rand.NewPCG(seed, 0)), []*node{newNode("a"), newNode("b"), newNode("c")}
		for range 200 {
			n, name := nodes[random.IntN(3)], fmt.Sprint(random.IntN(8))
			switch random.IntN(5) {
			case 0:
				_ = n.Forget(name) // it may be alive or unknown
				n.WriteOff()
			case 1:
				n.UseNaming(fmt.Sprint(random.IntN(2 * maxNamings)))
			case 2:
				n.learnFrom(t, nodes[random.IntN(3)])
			default:
				n.Observe([]cooperation.Member{member(name, []cooperation.Status{cooperation.Alive, cooperation.Left, cooperation.Failed}[random.IntN(3)], random.IntN(2) == 0)})
			}
		}
		for i := range 6 {
			nodes[(i+1)%3].learnFrom(t, nodes[i%3])
		}
		for _, n := range nodes {
			if n.View().Digest != nodes[0].View().Digest || len(n.View().Namings) > maxNamings {
				t.Fatalf("seed %d: %+v and %+v", seed, n.View(), nodes[0].View())
			}
		}
	}
}

func TestThousandsOfFailedMembersPushOutNoDisk(t *testing.T) {
	members := []cooperation.Member{member("zz", cooperation.Left, true)}
	for i := range 2 * maxRecords {
		members = append(members, member(fmt.Sprint("pod", i), cooperation.Failed, false))
	}
	absentees := newNode("a", members...).View().Absentees
	if len(absentees) != maxRecords || absentees[maxRecords-1].Name != "zz" {
		t.Errorf("%d absentees, of which the last is %s", len(absentees), absentees[len(absentees)-1].Name)
	}
}

func FuzzMerge(f *testing.F) {
	n := newNode("a", member("b", cooperation.Failed, true))
	n.UseNaming("[]")
	f.Add(n.Encode())
	f.Fuzz(func(t *testing.T, encoded []byte) {
		n, other := newNode("a"), newNode("a")
		if n.Merge(encoded) != nil {
			return
		}
		other.learnFrom(t, n)
		if other.View().Digest != n.View().Digest {
			t.Errorf("%+v passed on as %+v", n.View(), other.View())
		}
	})
}
