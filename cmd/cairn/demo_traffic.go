package main

import (
	"context"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

const (
	shoppers     = 8
	trafficRate  = 400 // the mean, in requests a second; the rate rises and falls around it
	trafficTide  = 45 * time.Second
	zipfExponent = 1.25
)

// makeTraffic asks the nodes for the shop's pages until ctx ends.
func makeTraffic(ctx context.Context, nodes []demoNode) {
	// Not the default transport, which may go through an HTTP_PROXY.
	transport := &http.Transport{MaxIdleConnsPerHost: shoppers}
	defer transport.CloseIdleConnections()
	began := time.Now()
	var shopping sync.WaitGroup
	for shopper := range uint64(shoppers) {
		shopping.Go(func() {
			random := rand.New(rand.NewPCG(shopper, 0))
			ranks := rand.NewZipf(random, zipfExponent, 2, shopPages-1)
			for due := began; tasks.Sleep(ctx, time.Until(due)); due = due.Add(shopperPause(due.Sub(began))) {
				if time.Since(due) > time.Second { // after a stall, skip the requests that are overdue
					due = time.Now()
				}
				target := shopPath(ranks.Uint64())
				if target == "/sale" { // which a newsletter links to
					target += "?utm_source=newsletter&utm_id=" + strconv.Itoa(random.IntN(100_000))
				}
				visit(ctx, transport, nodes[random.IntN(len(nodes))].url+target)
			}
		})
	}
	shopping.Wait()
}

func shopperPause(elapsed time.Duration) time.Duration {
	rate := trafficRate * (1 + 0.3*math.Sin(2*math.Pi*elapsed.Seconds()/trafficTide.Seconds()))
	return time.Duration(shoppers / rate * float64(time.Second))
}

// visit requests a page and discards the response. It ignores errors, since only the load matters.
func visit(ctx context.Context, transport http.RoundTripper, url string) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return
	}
	req.Host = shopHost
	if resp, err := transport.RoundTrip(req); err == nil {
		_, _ = io.Copy(io.Discard, resp.Body)
		_ = resp.Body.Close()
	}
}
