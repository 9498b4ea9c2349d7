package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/http/message"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/pipeline"
)

type warmCommand struct {
	List     string   `arg:"" name:"file|sitemap-url" help:"A file with a URL on each line, a sitemap, the URL of a sitemap, or - for standard input."`
	Header   []string `short:"H" env:"-" sep:"none" placeholder:"'NAME: VALUE'" help:"A field for each request. Unless it is given, Accept-Encoding is a browser's."`
	Parallel int      `env:"-" default:"4" placeholder:"N" help:"How many to fetch at once."`
	remote
}

func (*warmCommand) Help() string {
	return `The node at --admin fetches each URL once, whole, as it would for a client.

Examples:

    cairn warm urls.txt
    cairn warm https://example.com/sitemap.xml`
}

// warming is the outcome of a run so far.
type warming struct {
	mu      sync.Mutex
	URLs    int   `json:"urls"`
	Fetched int   `json:"fetched"`
	Held    int   `json:"already_cached"`
	Bytes   int64 `json:"bytes"`
	// Uncached are those that could not be stored, and Failed those that got an error.
	Uncached []admin.Warmed `json:"not_cached"`
	Failed   []admin.Warmed `json:"failed"`
}

func (c *warmCommand) Run(ctx context.Context, term *console) error {
	const maxParallel = 256
	if c.Parallel < 1 || c.Parallel > maxParallel {
		return usageError(fmt.Sprintf("--parallel must be 1 to %d", maxParallel))
	}
	if err := pipeline.AddFields(new(message.Request), c.Header); err != nil {
		return usageError(err.Error())
	}
	client, err := c.client()
	if err != nil {
		return err
	}
	urls, failed, err := readURLs(ctx, c.List, term.in, client)
	if err != nil {
		return err
	}
	w := &warming{URLs: len(urls) + len(failed), Uncached: []admin.Warmed{}, Failed: append([]admin.Warmed{}, failed...)}
	stop := showProgress(term.err, w.String)
	err = c.warm(ctx, client, urls, w)
	stop()
	if err != nil {
		return fmt.Errorf("stopped after %s: %w", w, err)
	}

	if c.JSON {
		err = printJSON(term.out, w)
	} else {
		err = w.print(term.out)
	}
	if len(w.Failed) > 0 {
		return fmt.Errorf("%d of %d URLs have failed", len(w.Failed), w.URLs)
	}
	return err
}

func (c *warmCommand) warm(ctx context.Context, client *admin.Client, urls []string, w *warming) error {
	header := c.Header
	for _, field := range []string{"Accept: */*", "Accept-Encoding: gzip, deflate, br, zstd", "User-Agent: cairn-warm"} {
		name, _, _ := strings.Cut(strings.ToLower(field), " ")
		if !slices.ContainsFunc(c.Header, func(given string) bool { return strings.HasPrefix(strings.ToLower(given), name) }) {
			header = append(header, field)
		}
	}
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(c.Parallel)
	for _, url := range urls {
		if running.Err() != nil {
			break
		}
		group.Go(func() error {
			warmed, err := client.Warm(running, admin.Warm{URL: url, Header: header})
			if errors.As(err, new(admin.Mistake)) {
				warmed, err = admin.Warmed{URL: printable.Escape(url), Error: err.Error()}, nil
			}
			if err == nil {
				w.add(warmed)
			}
			return err
		})
	}
	return cmp.Or(group.Wait(), ctx.Err())
}

func (w *warming) add(one admin.Warmed) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.Bytes += one.Bytes
	switch {
	case one.Error != "" || one.Status >= http.StatusBadRequest:
		w.Failed = append(w.Failed, one)
	case !one.Cached:
		w.Uncached = append(w.Uncached, one)
	case one.Source == "origin":
		w.Fetched++
	default:
		w.Held++
	}
}

func (w *warming) String() string {
	w.mu.Lock()
	defer w.mu.Unlock()
	return fmt.Sprintf("%d of %d URLs, %s: %d fetched, %d already cached, %d not cached, %d failed",
		w.Fetched+w.Held+len(w.Uncached)+len(w.Failed), w.URLs, humanize.IBytes(uint64(w.Bytes)), w.Fetched, w.Held, len(w.Uncached), len(w.Failed))
}

func (w *warming) print(out io.Writer) error {
	for _, one := range w.Uncached {
		fmt.Fprintln(out, printable.Escape(fmt.Sprintf("not cached: %s (%d, %s)", one.URL, one.Status, cmp.Or(one.Reason, "answered by a rule"))))
	}
	for _, one := range w.Failed {
		fmt.Fprintln(out, printable.Escape(fmt.Sprintf("failed: %s (%s)", one.URL, cmp.Or(one.Error, strconv.Itoa(one.Status)+" "+http.StatusText(one.Status)))))
	}
	_, err := fmt.Fprintln(out, w)
	return err
}
