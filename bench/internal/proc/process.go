//go:build linux

// Package proc builds, runs and times the servers that the benchmarks measure.
package proc

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
)

// Command prepares a program that neither outlives this one nor takes its settings.
func Command(ctx context.Context, argv []string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, argv[0], argv[1:]...)
	// The caller's own Cairn settings must not change what is measured.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "CAIRN_") })
	// Its own process group keeps Ctrl-C for this process, which then stops
	// the children in order. Pdeathsig covers a crash.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	return cmd
}

// A Process is a running server, with any workers that it forks.
type Process struct {
	pid     int
	handle  *os.Process
	logPath string
	exited  chan struct{}
	exit    error // set before exited is closed
}

// Start runs a server, and appends its output to the file at logPath.
func Start(logPath string, argv []string) (*Process, error) {
	logFile, err := os.OpenFile(logPath, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	defer logFile.Close()

	// Cancelling a context would kill only the parent and orphan its workers.
	cmd := Command(context.Background(), argv)
	cmd.Stdout, cmd.Stderr = logFile, logFile
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{pid: cmd.Process.Pid, handle: cmd.Process, logPath: logPath, exited: make(chan struct{})}
	go func() {
		p.exit = cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

// Exited is closed once the server has ended.
func (p *Process) Exited() <-chan struct{} { return p.exited }

// Wait returns nil once the server has ended with status 0.
func (p *Process) Wait(ctx context.Context) error {
	select {
	case <-p.exited:
		return p.exit
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Signal fails if the server has already ended.
func (p *Process) Signal(signal syscall.Signal) error { return p.handle.Signal(signal) }

// Kill ends the server and its workers at once.
func (p *Process) Kill() {
	select {
	case <-p.exited:
		return
	default:
	}
	for _, member := range processTree(listProcesses(), p.pid) {
		_ = syscall.Kill(member.pid, syscall.SIGKILL) // it may have ended already
	}
	<-p.exited
}

// Explain adds what the server has printed to err.
func (p *Process) Explain(err error) error {
	output, readErr := os.ReadFile(p.logPath)
	if readErr != nil || len(output) == 0 {
		return err
	}
	return fmt.Errorf("%w; its output:\n%s", err, output)
}
