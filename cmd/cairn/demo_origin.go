package main

import (
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/cairnproxy/cairn/internal/base/tasks"
)

// demoOrigin serves a cacheable page at any path, and logs each request but the shop's.
func demoOrigin(log io.Writer) http.Handler {
	var mu sync.Mutex
	var requests int
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host == shopHost {
			serveShop(w, r)
			return
		}
		mu.Lock()
		requests++
		number := requests
		fmt.Fprintf(log, "origin: request %d: %s %q\n", number, r.Method, r.RequestURI)
		mu.Unlock()

		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Cache-Control", "public, max-age=300")
		w.Header().Set("Surrogate-Key", "demo")
		fmt.Fprintf(w, "Hello from the origin. This was its request number %d.\n", number)
		for line := 1; r.URL.Path == "/slow" && line <= 5; line++ {
			if http.NewResponseController(w).Flush() != nil || !tasks.Sleep(r.Context(), time.Second) {
				return
			}
			fmt.Fprintf(w, "line %d of 5\n", line)
		}
	})
}
