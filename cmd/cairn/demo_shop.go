package main

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"
)

// The demo's traffic is for a made-up shop. Its host is only sent as a Host field, and never resolved.
const (
	shopHost  = "shop.example"
	shopPages = 50_000
)

// shopPath returns the path of a page by its rank in popularity, from 0.
func shopPath(rank uint64) string {
	front := []string{"/", "/assets/app.js", "/assets/site.css", "/img/logo.svg", "/sale", "/about", "/assets/brand.woff2"}
	if rank < uint64(len(front)) {
		return front[rank]
	}
	kinds := []string{"/products/%d", "/img/products/%d.webp", "/api/stock?product=%d"}
	return fmt.Sprintf(kinds[rank%uint64(len(kinds))], 100+rank/uint64(len(kinds)))
}

// serveShop answers with filler of 2 to 32 KiB, tagged with the first segment of its path.
func serveShop(w http.ResponseWriter, r *http.Request) {
	section, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	lifetime := 300
	if section == "api" {
		lifetime = 10
	}
	body := strings.Repeat(".", 2<<10+int(xxhash.Sum64String(r.RequestURI)%(30<<10)))
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.Header().Set("Cache-Control", "public, max-age="+strconv.Itoa(lifetime))
	w.Header().Set("Surrogate-Key", "demo "+section)
	if section == "assets" && strings.HasSuffix(r.URL.Path, ".woff2") { // a common mistake, for cairn advise to find
		w.Header().Set("Cache-Control", "max-age=300")
		w.Header().Set("Set-Cookie", "visit=1")
	}
	fmt.Fprint(w, body)
}
