//go:build linux

package proc

import (
	"os"
	"slices"
	"strings"
	"testing"
	"time"
)

// statLine has 100 user and 20 system ticks, and 3 and 4 of reaped children.
func statLine(name string) string {
	return "42 (" + name + ") S 7 42 42 0 -1 4194560 900 0 1 0 100 20 3 4 20 0 1 0 5000 1000000 300\n"
}

func TestParseProcStatRejectsWhatItCannotRead(t *testing.T) {
	for _, text := range []string{
		"",
		"42 (nginx) S 7 42 42 0 -1 4194560 900 0 1 0 100 20 3",
		strings.Replace(statLine("nginx"), ")", "", 1),
		strings.Replace(statLine("nginx"), "42", "x", 1),
		strings.Replace(statLine("nginx"), " 100 ", " -100 ", 1),
	} {
		if got, err := parseProcStat(text); err == nil {
			t.Errorf("parseProcStat(%q) = %+v, want an error", text, got)
		}
	}
}

func TestListProcessesIncludesThisOne(t *testing.T) {
	isThisOne := func(s procStat) bool { return s.pid == os.Getpid() && s.parent == os.Getppid() }
	if !slices.ContainsFunc(listProcesses(), isThisOne) {
		t.Errorf("no process %d with parent %d", os.Getpid(), os.Getppid())
	}
}

func TestProcessTreeHoldsOnlyRootAndDescendants(t *testing.T) {
	all := []procStat{{pid: 1}, {pid: 5, parent: 11}, {pid: 10, parent: 1}, {pid: 11, parent: 10}, {pid: 20, parent: 1}}
	var got []int
	for _, stat := range processTree(all, 10) {
		got = append(got, stat.pid)
	}
	slices.Sort(got)
	if want := []int{5, 10, 11}; !slices.Equal(got, want) {
		t.Errorf("tree = %v, want %v", got, want)
	}
}

func FuzzParseProcStat(f *testing.F) {
	for _, seed := range []string{"nginx", "", "a b", "a) S 1 (b", statLine("nginx")} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if got, err := parseProcStat(text); err == nil && (got.pid < 0 || got.parent < 0 || got.cpu < 0) {
			t.Errorf("accepted %+v", got)
		}
		want := procStat{pid: 42, parent: 7, cpu: 1270 * time.Millisecond}
		if got, err := parseProcStat(statLine(text)); err != nil || got != want {
			t.Errorf("with command name %q: got %+v, %v; want %+v", text, got, err, want)
		}
	})
}
