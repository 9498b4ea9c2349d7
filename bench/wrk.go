//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

const connections = 64

// loadSummary is what wrk or h2load reports.
type loadSummary struct {
	requests uint64
	elapsed  time.Duration
	// bytesRead includes headers, and is rounded to two decimals of its unit.
	bytesRead    float64
	badStatuses  uint64
	socketErrors uint64
}

// strideScript asks for count objects from first on. Its stride is a large prime, so it comes
// to each before any again.
const strideScript = `
local i = 0
request = function()
  i = (i + 15485863) %% %d
  return string.format("GET %s%%d HTTP/1.1\r\nHost: %s\r\n\r\n", %d + i)
end
`

func runWrk(ctx context.Context, wrk string, core int, s *server, first, count int, duration time.Duration) (loadSummary, error) {
	args := []string{
		"--threads", "1", "--connections", strconv.Itoa(connections), "--duration", fmt.Sprintf("%ds", duration/time.Second),
		"--timeout", "10s", "--header", "Host: " + host, s.url(0, 0),
	}
	for _, field := range s.trial.fields {
		args = append(args, "--header", field)
	}
	if count > 1 {
		script := filepath.Join(s.dir, "stride.lua")
		if err := os.WriteFile(script, fmt.Appendf(nil, strideScript, count, s.trial.path, host, first), 0o600); err != nil {
			return loadSummary{}, err
		}
		args = append(args, "--script", script)
	}
	output, err := proc.Command(ctx, pinned(core, wrk, args...)).CombinedOutput()
	if err != nil {
		return loadSummary{}, fmt.Errorf("wrk: %w: %s", err, output)
	}
	return parseWrk(string(output))
}

// parseWrk reads wrk's report, which has its error lines only after errors.
func parseWrk(output string) (loadSummary, error) {
	var s loadSummary
	for line := range strings.Lines(output) {
		line = strings.TrimSpace(line)
		var err error
		switch {
		case strings.Contains(line, " requests in "):
			err = s.parseTotals(line)
		case strings.HasPrefix(line, "Non-2xx"):
			_, err = fmt.Sscanf(line, "Non-2xx or 3xx responses: %d", &s.badStatuses)
		case strings.HasPrefix(line, "Socket errors"):
			var connect, read, write, timeout uint32
			_, err = fmt.Sscanf(line, "Socket errors: connect %d, read %d, write %d, timeout %d", &connect, &read, &write, &timeout)
			s.socketErrors = uint64(connect) + uint64(read) + uint64(write) + uint64(timeout)
		}
		if err != nil {
			return loadSummary{}, fmt.Errorf("wrk printed %q: %w", line, err)
		}
	}
	if s.elapsed <= 0 {
		return loadSummary{}, fmt.Errorf("wrk printed no totals: %q", output)
	}
	return s, nil
}

func (s *loadSummary) parseTotals(line string) error {
	var elapsed, volume string
	_, err := fmt.Sscanf(strings.ReplaceAll(line, ",", ""), "%d requests in %s %s read", &s.requests, &elapsed, &volume)
	if err != nil {
		return err
	}
	s.elapsed, err = time.ParseDuration(elapsed)
	if err != nil {
		return err
	}
	digits := strings.TrimRight(volume, "KMGTB")
	unit := map[string]float64{"B": 1, "KB": 1 << 10, "MB": 1 << 20, "GB": 1 << 30, "TB": 1 << 40}[volume[len(digits):]]
	count, err := strconv.ParseFloat(digits, 64)
	s.bytesRead = count * unit
	if err != nil || unit == 0 || count < 0 || math.IsNaN(s.bytesRead) || math.IsInf(s.bytesRead, 0) {
		return fmt.Errorf("%q is not a number of bytes", volume)
	}
	return nil
}

// verify fails unless the load saw only successful responses, with enough bytes to
// have carried a body of the given size in each.
func (s *loadSummary) verify(size byteSize) error {
	const roundingAllowance = 1.005
	switch {
	case s.socketErrors > 0:
		return fmt.Errorf("%d socket errors", s.socketErrors)
	case s.badStatuses > 0:
		return fmt.Errorf("%d responses had an error status", s.badStatuses)
	case s.requests == 0:
		return errors.New("no request was answered")
	case s.bytesRead*roundingAllowance < float64(s.requests)*float64(size):
		return fmt.Errorf("%.0f bytes are too few for %d bodies of %v", s.bytesRead, s.requests, size)
	}
	return nil
}
