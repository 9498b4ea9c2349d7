//go:build linux

package main

import (
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"strings"

	"golang.org/x/sys/unix"
)

const threadNamespace = "/proc/thread-self/ns/net"

// A namespace is a network namespace. It has no name, so the kernel removes it
// with its last user, however this program ends.
type namespace struct{ *os.File }

func newNamespace() (ns namespace, err error) {
	err = visit(func() error { return unix.Unshare(unix.CLONE_NEWNET) }, func() (err error) {
		ns.File, err = os.Open(threadNamespace)
		return err
	})
	return ns, err
}

// path names the namespace to another process.
func (ns namespace) path() string { return fmt.Sprintf("/proc/%d/fd/%d", os.Getpid(), ns.Fd()) }

func (ns namespace) join() error { return unix.Setns(int(ns.Fd()), unix.CLONE_NEWNET) }

// enter runs f, whose sockets and processes then stay in the namespace. Those of
// any goroutine that f starts do not.
func (ns namespace) enter(f func() error) error { return visit(ns.join, f) }

// ip runs commands of ip(8) in the namespace.
func (ns namespace) ip(commands ...string) error {
	return ns.enter(func() error {
		cmd := exec.Command("ip", "-batch", "-")
		cmd.Stdin = strings.NewReader(strings.Join(commands, "\n") + "\n")
		if output, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("ip %q: %w: %s", commands, err, output)
		}
		return nil
	})
}

// visit moves this thread to another namespace for the length of f. The thread
// must come back and live on: the processes that it starts end when it does.
func visit(move, f func() error) error {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := os.Open(threadNamespace)
	if err != nil {
		return err
	}
	defer home.Close()
	if err := move(); err != nil {
		return err
	}
	defer func() {
		if err := (namespace{home}).join(); err != nil {
			panic(fmt.Errorf("a thread cannot return to its network namespace: %w", err))
		}
	}()
	return f()
}
