//go:build linux

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strconv"

	"golang.org/x/sys/unix"
)

// pickCores returns the first and last cores that this process may use.
func pickCores() (serverCore, loadCore int, err error) {
	var allowed unix.CPUSet
	if err := unix.SchedGetaffinity(0, &allowed); err != nil {
		return 0, 0, fmt.Errorf("listing usable cores: %w", err)
	}
	var cores []int
	for core := 0; len(cores) < allowed.Count(); core++ {
		if allowed.IsSet(core) {
			cores = append(cores, core)
		}
	}
	if len(cores) < 2 {
		return 0, 0, errors.New("two cores are needed: one for the server and one for wrk")
	}
	return cores[0], cores[len(cores)-1], nil
}

// pinned returns the command line that runs program on one core. taskset replaces
// itself with the program, so the command's pid is the program's.
func pinned(core int, program string, args ...string) []string {
	return append([]string{"taskset", "-c", strconv.Itoa(core), program}, args...)
}

// pinSelf moves this process, and so the origin, to one core.
func pinSelf(core int) error {
	runtime.GOMAXPROCS(1)
	return exec.Command("taskset", "--all-tasks", "--cpu-list", "--pid", strconv.Itoa(core), strconv.Itoa(os.Getpid())).Run()
}
