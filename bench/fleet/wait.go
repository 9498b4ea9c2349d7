//go:build linux

package main

import (
	"context"
	"fmt"
	"time"
)

const (
	patience     = time.Minute
	pollInterval = 10 * time.Millisecond
)

// until returns how long it took for check to succeed.
func until(ctx context.Context, check func() error) (time.Duration, error) {
	for began := time.Now(); ; {
		err := check()
		if err == nil {
			return time.Since(began), nil
		}
		if time.Since(began) > patience || pause(ctx, pollInterval) != nil {
			return 0, fmt.Errorf("gave up waiting: %w", err)
		}
	}
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
