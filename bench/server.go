//go:build linux

package main

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/bench/internal/proc"
	"github.com/cairnproxy/cairn/internal/base/tasks"
)

const (
	startTimeout = 30 * time.Second
	host         = "bench.example"
)

// A server is a contender that is running, on as many nodes as its trial has.
type server struct {
	contender
	trial  trial
	origin *origin
	nodes  []*proc.Process
	addrs  []string
	dir    string // of its first node
	rounds int
	client fasthttp.Client
}

func (s *server) start(ctx context.Context, b *benchmark) error {
	setups, err := s.newSetups(b.dir, s.origin.addr(), s.trial)
	if err != nil {
		return err
	}
	s.dir = setups[0].Dir
	s.client.TLSConfig = &tls.Config{InsecureSkipVerify: true} // the certificate is the run's own
	for _, setup := range setups {
		node, err := proc.Start(filepath.Join(setup.Dir, "output.log"), pinned(b.serverCore, b.tools.programs[s.name], s.args(setup)...))
		if err != nil {
			return err
		}
		s.nodes, s.addrs = append(s.nodes, node), append(s.addrs, setup.Listen)
		if s.name == baselineName || strings.HasPrefix(s.name, cairnName) {
			if err := await(ctx, node, func() error { return s.get("http://"+setup.Admin+"/readyz", []byte("ready\n")) }); err != nil {
				return err
			}
		}
	}
	for i, node := range s.nodes {
		if err := await(ctx, node, func() error { return s.check(i, 0) }); err != nil {
			return err
		}
	}
	if s.trial.cold {
		return nil
	}
	return inParallel(ctx, s.trial.objects, func(object int) error { return s.check(0, object) })
}

func (s *server) stop() {
	s.client.CloseIdleConnections()
	for _, node := range s.nodes {
		node.Kill()
	}
}

func await(ctx context.Context, node *proc.Process, ready func() error) error {
	for deadline := time.Now().Add(startTimeout); tasks.Sleep(ctx, 50*time.Millisecond); {
		select {
		case <-node.Exited():
			return errors.New("exited while starting")
		default:
		}
		if err := ready(); err == nil || time.Now().After(deadline) {
			return err
		}
	}
	return ctx.Err()
}

// inParallel calls f for 0 up to count, about in order, until one fails.
func inParallel(ctx context.Context, count int, f func(int) error) error {
	var next atomic.Int64
	group, ctx := errgroup.WithContext(ctx)
	for range 16 {
		group.Go(func() error {
			for i := int(next.Add(1) - 1); i < count && ctx.Err() == nil; i = int(next.Add(1) - 1) {
				if err := f(i); err != nil {
					return err
				}
			}
			return ctx.Err()
		})
	}
	return group.Wait()
}

func (s *server) request(object int) []byte {
	return fmt.Appendf(nil, "GET %s%d HTTP/1.1\r\nHost: %s\r\n\r\n", s.trial.path, object, host)
}

// check fails unless a node delivers an object's very body.
func (s *server) check(node, object int) error {
	return s.get(s.url(node, object), s.origin.body(s.trial.path, object))
}

func (s *server) url(node, object int) string {
	return s.trial.protocol.scheme() + "://" + s.addrs[node] + s.trial.path + strconv.Itoa(object)
}

// get follows no redirect, since wrk would count one as a success.
func (s *server) get(url string, want []byte) error {
	request, response := fasthttp.AcquireRequest(), fasthttp.AcquireResponse()
	defer fasthttp.ReleaseRequest(request)
	defer fasthttp.ReleaseResponse(response)
	request.SetRequestURI(url)
	request.Header.SetHost(host)
	request.UseHostHeader = true
	if err := s.client.DoTimeout(request, response, startTimeout); err != nil {
		return err
	}
	if response.StatusCode() != http.StatusOK || !bytes.Equal(response.Body(), want) {
		return fmt.Errorf("GET %s: status %d, with %d bytes that are not the origin's", url, response.StatusCode(), len(response.Body()))
	}
	return nil
}

func (s *server) cpuTime() (total time.Duration) {
	for _, node := range s.nodes {
		used, _ := node.CPUTime() // a node that has gone fails its requests
		total += used
	}
	return total
}

// memory sums one of [proc.Process]'s measures over the nodes.
func (s *server) memory(measure func(*proc.Process) int64) (total int64) {
	for _, node := range s.nodes {
		total += measure(node)
	}
	return total
}

func (s *server) peakResident() figure {
	return figure{"peak resident MiB", float64(s.memory((*proc.Process).PeakResident)) / float64(mib)}
}
