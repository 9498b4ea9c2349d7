//go:build linux

package main

import (
	"bytes"
	"context"
	"fmt"
	"math"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

const (
	healthInterval = 100 * time.Millisecond
	stillBroken    = math.MaxInt64
)

// A node is one life of a cairn process.
type node struct {
	*proc.Process
	host
	api           adminAPI
	name, logPath string

	healthy     atomic.Bool  // as its latest /readyz said
	dismissed   atomic.Bool  // a drill means it to end
	brokenUntil atomic.Int64 // Unix nanoseconds
}

// watch checks the node's health as a load balancer does, until it exits.
func (n *node) watch(ctx context.Context) {
	defer n.healthy.Store(false)
	for {
		select {
		case <-n.Exited():
			return
		case <-time.After(healthInterval):
			n.healthy.Store(n.api.ready(ctx) == nil)
		}
	}
}

func (n *node) inService() bool { return n.healthy.Load() && n.brokenUntil.Load() != stillBroken }

func (n *node) brokenSince(t time.Time) bool { return n.brokenUntil.Load() > t.UnixNano() }

// disable breaks the node. Its own clients are lost with it, and do not count.
func (n *node) disable(signal syscall.Signal) error {
	n.brokenUntil.Store(stillBroken)
	return n.Signal(signal)
}

func (n *node) kill() error {
	n.dismissed.Store(true)
	if err := n.disable(syscall.SIGKILL); err != nil {
		return fmt.Errorf("killing %s: %w", n.name, err)
	}
	<-n.Exited()
	return nil
}

func (n *node) dead() bool {
	select {
	case <-n.Exited():
		return true
	default:
		return false
	}
}

// reload sends SIGHUP, and waits for the log to say that it has worked.
func (n *node) reload(ctx context.Context) error {
	count := func() int {
		output, _ := os.ReadFile(n.logPath) // a log that cannot be read shows no reload
		return bytes.Count(output, []byte("msg=reloaded"))
	}
	before := count()
	if err := n.Signal(syscall.SIGHUP); err != nil {
		return fmt.Errorf("reloading %s: %w", n.name, err)
	}
	_, err := until(ctx, func() error {
		if count() <= before {
			return fmt.Errorf("%s has not reloaded", n.name)
		}
		return nil
	})
	return err
}

func (n *node) freeze() error { return n.disable(syscall.SIGSTOP) }

func (n *node) thaw() error {
	n.brokenUntil.Store(time.Now().UnixNano())
	return n.Signal(syscall.SIGCONT)
}

// terminate stops the node in good order. Only its /readyz turns the load away.
func (n *node) terminate(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	n.dismissed.Store(true)
	err := n.Signal(syscall.SIGTERM)
	if err == nil {
		err = n.Wait(ctx)
	}
	if err != nil {
		return fmt.Errorf("stopping %s: %w", n.name, err)
	}
	return nil
}
