//go:build linux

package proc

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Resident returns the bytes of memory that the process and its descendants hold.
func (p *Process) Resident() int64 {
	total := p.memory("VmRSS:")
	for _, stat := range processTree(listProcesses(), p.pid) {
		total += memfdBytes(stat.pid)
	}
	return total
}

// PeakResident is Resident at its highest. The kernel keeps no peak for memfds, so it may be too
// low for a process that has any.
func (p *Process) PeakResident() int64 { return max(p.memory("VmHWM:"), p.Resident()) }

func (p *Process) memory(field string) (total int64) {
	for _, stat := range processTree(listProcesses(), p.pid) {
		var kibibytes int64
		text, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", stat.pid)) // one that has ended holds nothing
		_, rest, _ := strings.Cut(string(text), field)
		_, _ = fmt.Sscan(rest, &kibibytes)
		total += kibibytes << 10
	}
	return total
}

// memfdBytes returns what a process holds in memfds, which its resident size leaves out.
func memfdBytes(pid int) (total int64) {
	paths, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", pid)) // fails only on a bad pattern
	for _, path := range paths {
		var file syscall.Stat_t
		if target, _ := os.Readlink(path); strings.HasPrefix(target, "/memfd:") && syscall.Stat(path, &file) == nil {
			total += file.Blocks * 512
		}
	}
	return total
}
