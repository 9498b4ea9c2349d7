//go:build linux

package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

const (
	startTimeout = 30 * time.Second
	pollInterval = 50 * time.Millisecond
)

// A server is a running contender.
type server struct {
	*proc.Process
	name      string
	objectURL string
	// readyURL is empty for a server that is ready once it listens.
	readyURL string
	origin   *origin
}

// prime waits until the server answers from its cache.
func (s *server) prime(ctx context.Context) error {
	deadline := time.After(startTimeout)
	for {
		err := s.checkReady(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-s.Exited():
			return errors.New("exited while starting")
		case <-deadline:
			return fmt.Errorf("no hit within %v: %w", startTimeout, err)
		case <-time.After(pollInterval):
		}
	}
}

func (s *server) checkReady(ctx context.Context) error {
	if s.readyURL != "" {
		if _, err := get(ctx, s.readyURL); err != nil {
			return err
		}
	}
	return s.checkHit(ctx, s.origin.requests.Load())
}

// checkHit fails unless the server delivers the right body and the origin has
// still seen only originRequests.
func (s *server) checkHit(ctx context.Context, originRequests int64) error {
	body, err := get(ctx, s.objectURL)
	if err != nil {
		return err
	}
	if !bytes.Equal(body, s.origin.object.body) {
		return fmt.Errorf("served a body of %d bytes that is not the origin's", len(body))
	}
	if misses := s.origin.requests.Load() - originRequests; misses > 0 {
		return fmt.Errorf("%d requests reached the origin", misses)
	}
	return nil
}

// get sends the same fields as wrk where they could select another variant,
// and follows no redirect, since wrk would count one as a success.
func get(ctx context.Context, url string) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	transport := &http.Transport{DisableCompression: true}
	defer transport.CloseIdleConnections()
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("GET %s: %s", url, response.Status)
	}
	return io.ReadAll(response.Body)
}
