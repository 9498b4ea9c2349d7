package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/cairnproxy/cairn/internal/base/printable"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/offline/urllist"
)

const (
	maxWarmURLs    = 2_000_000
	maxSitemaps    = 10_000
	sitemapTimeout = time.Minute
)

// readURLs returns each URL of a list once, with those of the sitemaps that it names. failed has those
// sitemaps that could not be read.
func readURLs(ctx context.Context, source string, stdin io.Reader, node *admin.Client) (urls []string, failed []admin.Warmed, _ error) {
	seen := map[string]bool{}
	for sources, read := []string{source}, 0; read < len(sources); read++ {
		list, err := readList(ctx, sources[read], stdin, node)
		if err != nil && (read == 0 || ctx.Err() != nil) {
			return nil, nil, fmt.Errorf("%s: %s", source, printable.Escape(err.Error()))
		}
		if err != nil {
			failed = append(failed, admin.Warmed{URL: printable.Escape(sources[read]), Error: printable.Escape(err.Error())})
		}
		for _, sitemap := range list.Sitemaps {
			if !slices.Contains(sources, sitemap) && len(sources) <= maxSitemaps {
				sources = append(sources, sitemap)
			}
		}
		for _, url := range list.URLs {
			url, _, _ = strings.Cut(url, "#")
			if !seen[url] {
				seen[url] = true
				urls = append(urls, url)
			}
		}
		if len(urls) > maxWarmURLs || len(sources) > maxSitemaps {
			return nil, nil, fmt.Errorf("%s is over the limit of %d URLs, or of %d sitemaps", source, maxWarmURLs, maxSitemaps)
		}
	}
	if len(urls)+len(failed) == 0 {
		return nil, nil, fmt.Errorf("%s has no URLs", source)
	}
	return urls, failed, nil
}

func readList(ctx context.Context, source string, stdin io.Reader, node *admin.Client) (urllist.List, error) {
	switch scheme, _, _ := strings.Cut(strings.ToLower(source), "://"); {
	case source == "-":
		return urllist.Read(stdin)
	case (scheme == "http" || scheme == "https") && scheme != source:
		return fetchSitemap(ctx, source, node)
	}
	file, err := os.Open(source)
	if err != nil {
		return urllist.List{}, errors.Unwrap(err) // without the path, which the caller adds
	}
	defer file.Close()
	return urllist.Read(file)
}

// fetchSitemap downloads a sitemap. If its server cannot be reached from here, as before a site's DNS
// points to the cache, the node is asked to fetch it.
func fetchSitemap(ctx context.Context, url string, node *admin.Client) (urllist.List, error) {
	ctx, cancel := context.WithTimeout(ctx, sitemapTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return urllist.List{}, err
	}
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, DialContext: (&net.Dialer{Timeout: 10 * time.Second}).DialContext, DisableKeepAlives: true}
	response, err := (&http.Client{Transport: transport}).Do(request)
	if err != nil {
		if warmed, nodeErr := node.Warm(ctx, admin.Warm{URL: url, Body: true}); nodeErr == nil && warmed.Status == http.StatusOK && warmed.Error == "" {
			return urllist.Read(bytes.NewReader(warmed.Body))
		}
		return urllist.List{}, errors.Unwrap(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return urllist.List{}, fmt.Errorf("the server answers %s", response.Status)
	}
	return urllist.Read(response.Body)
}
