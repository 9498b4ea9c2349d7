//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	requestTimeout = 20 * time.Second
	connections    = 16
)

// A client asks nodes for objects, and checks and counts the answers.
type client struct {
	transport http.RoundTripper
	tls       bool // half of the requests are to use it
	total     tally
	window    atomic.Pointer[window]
}

// fetch fails unless a node answers with a version from oldest on. It counts nothing.
func (c *client) fetch(ctx context.Context, n *node, from *catalogue, id int, variant string, oldest int64) error {
	ctx, cancel := context.WithTimeout(ctx, requestTimeout)
	defer cancel()
	base := "http://" + n.listen
	if c.tls && rand.IntN(2) == 0 {
		base = "https://" + n.tls
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, base+from.path(id), nil)
	if err != nil {
		return err
	}
	request.Host = siteHost
	request.Header.Set(variantField, variant)
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	switch {
	case err != nil && from.size(id) == largeSize && from.current[id].Load() != oldest:
		err = errOvertaken
	case err != nil:
	case response.StatusCode != http.StatusOK:
		err = errors.New(response.Status)
	case response.TLS != nil && response.ProtoMajor != 2:
		err = errors.New("it came by " + response.Proto)
	default:
		err = from.check(id, variant, body, oldest)
	}
	if err != nil {
		return fmt.Errorf("%w [%s]", err, response.Header.Get("Cache-Status"))
	}
	return nil
}

// get makes one counted request. n is nil if no node is in service.
func (c *client) get(ctx context.Context, n *node, from *catalogue, id int, variant string) {
	if n == nil {
		c.total.add(errors.New("no node is ready"))
		return
	}
	began := time.Now()
	err := c.fetch(ctx, n, from, id, variant, from.oldest[id].Load())
	// A node that the drill has broken need not answer, but may not lie.
	if !isLie(err) && (ctx.Err() != nil || n.brokenSince(began)) {
		return
	}
	if err != nil {
		err = fmt.Errorf("%s at %s: %w", from.path(id), n.name, err)
	}
	c.total.add(err)
	if w := c.window.Load(); w != nil {
		w.add(time.Since(began))
	}
}

// getAll asks for every variant of every object once, each at the node that pick returns.
func (c *client) getAll(ctx context.Context, from *catalogue, pick func() *node) {
	var requests errgroup.Group
	requests.SetLimit(connections)
	for id := 0; id < from.objects && ctx.Err() == nil; id++ {
		for _, variant := range from.variants() {
			requests.Go(func() error {
				c.get(ctx, pick(), from, id, variant)
				return nil
			})
		}
	}
	_ = requests.Wait() // errors are in the tally
}

// timed returns how long the requests took that ended while f ran.
func (c *client) timed(f func() error) (latencies, error) {
	w := new(window)
	c.window.Store(w)
	err := f()
	c.window.Store(nil)
	times := w.sorted()
	if err == nil && len(times) == 0 {
		err = errors.New("no request ended in the time measured")
	}
	return times, err
}
