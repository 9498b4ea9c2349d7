//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const stopGrace = 5 * time.Second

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

// pinnedCommand runs program on one core. taskset replaces itself with the
// program, so the command's pid is the program's.
func pinnedCommand(ctx context.Context, core int, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, "taskset", append([]string{"-c", strconv.Itoa(core), program}, args...)...)
	// The caller's own Cairn settings must not change what is measured.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "CAIRN_") })
	// Its own process group keeps Ctrl-C for this process, which then stops
	// the children in order. Pdeathsig covers a crash.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

// A process is a running server, with any workers that it forks.
type process struct {
	pid     int
	logPath string
	exited  chan struct{}
}

func startProcess(core int, logPath, program string, args []string) (*process, error) {
	logFile, err := os.Create(logPath)
	if err != nil {
		return nil, err
	}
	defer logFile.Close()

	// Cancelling a context would kill only the parent and orphan its workers.
	cmd := pinnedCommand(context.Background(), core, program, args...)
	cmd.Stdout, cmd.Stderr = logFile, logFile
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &process{pid: cmd.Process.Pid, logPath: logPath, exited: make(chan struct{})}
	go func() {
		_ = cmd.Wait() // an early exit is explained by the log, a late one was asked for
		close(p.exited)
	}()
	return p, nil
}

// stop asks the server to end, and kills it and its workers if it does not.
func (p *process) stop() {
	select {
	case <-p.exited:
		return
	default:
	}
	// Signals fail only for a process that has already gone.
	_ = syscall.Kill(p.pid, syscall.SIGTERM)
	select {
	case <-p.exited:
	case <-time.After(stopGrace):
		for _, member := range processTree(listProcesses(), p.pid) {
			_ = syscall.Kill(member.pid, syscall.SIGKILL)
		}
		<-p.exited
	}
}

// explain adds what the server has printed to err.
func (p *process) explain(err error) error {
	output, readErr := os.ReadFile(p.logPath)
	if readErr != nil || len(output) == 0 {
		return err
	}
	return fmt.Errorf("%w; its output:\n%s", err, output)
}
