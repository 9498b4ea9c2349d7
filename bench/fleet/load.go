//go:build linux

package main

import (
	"cmp"
	"context"
	"math/rand/v2"
	"sync"
	"time"
)

const defaultRate = 1000

// traffic describes a steady load. Its zero value asks for all objects alike.
type traffic struct {
	rate int // requests a second, unless the nodes are slower
	// hotShare of the requests are for the first hotObjects.
	hotObjects int
	hotShare   float64
}

// startLoad sends requests to the nodes that pick returns. stop lets those under
// way end, so that one that hangs is counted.
func startLoad(ctx context.Context, c *client, from *catalogue, t traffic, pick func() *node) (stop func()) {
	done := make(chan struct{})
	interval := connections * time.Second / time.Duration(cmp.Or(t.rate, defaultRate))
	variants := from.variants()
	var clients sync.WaitGroup
	for i := range connections {
		clients.Go(func() {
			// Staggered, or the requests would come in bursts.
			time.Sleep(interval * time.Duration(i) / connections)
			ticker := time.NewTicker(interval)
			defer ticker.Stop()
			for {
				select {
				case <-done:
					return
				case <-ticker.C:
				}
				among := from.objects
				if rand.Float64() < t.hotShare {
					among = t.hotObjects
				}
				c.get(ctx, pick(), from, rand.IntN(among), variants[rand.IntN(len(variants))])
			}
		})
	}
	return sync.OnceFunc(func() {
		close(done)
		clients.Wait()
	})
}
