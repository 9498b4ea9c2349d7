//go:build linux

package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go/http3"
	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

// h3loadSubcommand makes this program the load for HTTP/3, which Debian's h2load does not speak.
const h3loadSubcommand = "h3load"

// runH3load asks for the first object, with as many connections and streams as h2load has.
func runH3load(ctx context.Context, core int, s *server, duration time.Duration) (load loadSummary, _ error) {
	self, err := os.Executable()
	if err != nil {
		return load, err
	}
	output, err := proc.Command(ctx, pinned(core, self, h3loadSubcommand, s.url(0, 0), duration.String())).CombinedOutput()
	_, totals, _ := strings.Cut(string(output), "totals:")
	if _, scanErr := fmt.Sscan(totals, &load.requests, &load.bytesRead); err != nil || scanErr != nil {
		return load, fmt.Errorf("the HTTP/3 load has failed: %s", output)
	}
	load.elapsed = duration
	return load, nil
}

func sendH3load(url, duration string) error {
	span, err := time.ParseDuration(duration)
	if err != nil {
		return err
	}
	var requests, bytesRead atomic.Int64
	var streams errgroup.Group
	end := time.Now().Add(span)
	for range http2Connections {
		transport := &http3.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: true}, DisableCompression: true} // the certificate is the run's own
		defer transport.Close()
		for range http2Streams {
			streams.Go(func() error {
				for time.Now().Before(end) {
					n, err := getOverHTTP3(transport, url)
					if err != nil {
						return err
					}
					requests.Add(1)
					bytesRead.Add(n)
				}
				return nil
			})
		}
	}
	err = streams.Wait()
	fmt.Println("totals:", requests.Load(), bytesRead.Load())
	return err
}

func getOverHTTP3(transport *http3.Transport, url string) (bodySize int64, _ error) {
	request, err := http.NewRequest(http.MethodGet, url, nil)
	if err != nil {
		return 0, err
	}
	request.Host = host
	response, err := transport.RoundTrip(request)
	if err != nil {
		return 0, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return 0, fmt.Errorf("status %d", response.StatusCode)
	}
	return io.Copy(io.Discard, response.Body)
}
