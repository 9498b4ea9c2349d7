// Command app stands in for your application in the deployment examples. Every path
// is a cacheable page that says how many requests the app has had.
package main

import (
	"flag"
	"fmt"
	"log"
	"net/http"
	"sync/atomic"
	"time"
)

func main() {
	listen := flag.String("listen", ":3000", "where to listen")
	flag.Parse()

	var requests atomic.Int64
	page := func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		w.Header().Set("Cache-Control", "public, max-age=600")
		fmt.Fprintln(w, "request", requests.Add(1))
	}
	server := &http.Server{Addr: *listen, Handler: http.HandlerFunc(page), ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}
