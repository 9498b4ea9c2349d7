//go:build linux

package proc

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"
)

// clockTick is USER_HZ, which Linux fixes for /proc whatever its timer's rate.
const clockTick = 10 * time.Millisecond

type procStat struct {
	pid    int
	parent int
	// cpu is the user and system time of all threads and all reaped children.
	cpu time.Duration
}

// parseProcStat reads the text of /proc/PID/stat, as proc(5) describes it.
func parseProcStat(text string) (procStat, error) {
	// Fields are numbered as in proc(5).
	const stateField, parentField, utimeField, cstimeField = 3, 4, 14, 17

	// The command name may itself hold spaces and parentheses.
	pidText, rest, _ := strings.Cut(text, " (")
	nameEnd := strings.LastIndexByte(rest, ')')
	fields := strings.Fields(rest[nameEnd+1:])
	if nameEnd < 0 || len(fields) <= cstimeField-stateField {
		return procStat{}, fmt.Errorf("process status %q is incomplete", text)
	}

	var errs []error
	number := func(digits string) int {
		n, err := strconv.ParseUint(digits, 10, 31)
		errs = append(errs, err)
		return int(n)
	}
	stat := procStat{pid: number(pidText), parent: number(fields[parentField-stateField])}
	for field := utimeField; field <= cstimeField; field++ {
		stat.cpu += time.Duration(number(fields[field-stateField])) * clockTick
	}
	if err := errors.Join(errs...); err != nil {
		return procStat{}, fmt.Errorf("process status %q: %w", text, err)
	}
	return stat, nil
}

// listProcesses leaves out those that cannot be read, as happens to any that
// end during the scan.
func listProcesses() []procStat {
	paths, _ := filepath.Glob("/proc/[0-9]*/stat") // fails only on a bad pattern
	var all []procStat
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			continue
		}
		if stat, err := parseProcStat(string(text)); err == nil {
			all = append(all, stat)
		}
	}
	return all
}

// processTree returns root and all its descendants.
func processTree(all []procStat, root int) []procStat {
	var tree []procStat
	for _, stat := range all {
		switch root {
		case stat.pid:
			tree = append(tree, stat)
		case stat.parent:
			tree = append(tree, processTree(all, stat.pid)...)
		}
	}
	return tree
}

// CPUTime returns what the process and its descendants have used so far.
func (p *Process) CPUTime() (time.Duration, error) {
	tree := processTree(listProcesses(), p.pid)
	if len(tree) == 0 {
		return 0, fmt.Errorf("process %d has gone", p.pid)
	}
	var total time.Duration
	for _, stat := range tree {
		total += stat.cpu
	}
	return total, nil
}
