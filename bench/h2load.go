//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

// A browser keeps one connection to a site, and a few requests on it.
const (
	http2Connections = 16
	http2Streams     = 6
)

// runH2load asks for the first object.
func runH2load(ctx context.Context, h2load string, core int, s *server, duration time.Duration) (loadSummary, error) {
	args := []string{
		"--clients", strconv.Itoa(http2Connections), "--max-concurrent-streams", strconv.Itoa(http2Streams),
		"--duration", strconv.Itoa(int(duration / time.Second)), "--header", ":authority: " + host, s.url(0, 0),
	}
	for _, field := range s.trial.fields {
		args = append(args, "--header", field)
	}
	output, err := proc.Command(ctx, pinned(core, h2load, args...)).CombinedOutput()
	if err != nil {
		return loadSummary{}, fmt.Errorf("h2load: %w: %s", err, output)
	}
	load, err := parseH2load(string(output))
	load.elapsed = duration
	return load, err
}

// parseH2load reads h2load's report. It fails if that has fallen back to HTTP/1.1.
func parseH2load(output string) (s loadSummary, _ error) {
	scan := func(prefix, format string, into ...any) error {
		_, line, _ := strings.Cut(output, "\n"+prefix)
		_, err := fmt.Sscanf(line, format, into...)
		return err
	}
	var ignored, failed, errored, redirected, bytesRead uint64
	var rounded string
	if errors.Join(
		scan("Application protocol: ", "h2\n"),
		scan("requests: ", "%d total, %d started, %d done, %d succeeded, %d failed, %d errored", &ignored, &ignored, &ignored, &s.requests, &failed, &errored),
		scan("status codes: ", "%d 2xx, %d 3xx", &ignored, &redirected),
		scan("traffic: ", "%s (%d) total", &rounded, &bytesRead),
	) != nil {
		return loadSummary{}, fmt.Errorf("h2load printed no totals of HTTP/2: %q", output)
	}
	s.badStatuses, s.socketErrors, s.bytesRead = failed+redirected, errored, float64(bytesRead)
	return s, nil
}
