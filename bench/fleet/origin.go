//go:build linux

package main

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// formPath is where the origin takes POSTs, beneath which nothing is ever cached.
const formPath = "/forms/"

// An origin serves catalogues, and counts their fetches.
type origin struct {
	addr    string
	mux     *http.ServeMux
	server  *http.Server
	serving sync.WaitGroup
}

func startOrigin(listener net.Listener) *origin {
	o := &origin{addr: listener.Addr().String(), mux: http.NewServeMux()}
	o.mux.HandleFunc("POST "+formPath, func(http.ResponseWriter, *http.Request) {})
	o.server = &http.Server{Handler: o.mux}
	o.serving.Go(func() { _ = o.server.Serve(listener) }) // the clients report an origin that has gone
	return o
}

func (o *origin) close() {
	_ = o.server.Close() // its clients have gone
	o.serving.Wait()
}

// publish adds a catalogue. Each response is chosen at once and sent after delay,
// so an update can overtake a fetch in flight.
func (o *origin) publish(name string, s shape, delay time.Duration) *catalogue {
	c := newCatalogue(name, s)
	o.mux.HandleFunc("GET /"+name+"/{id}", func(w http.ResponseWriter, r *http.Request) {
		id, err := strconv.Atoi(r.PathValue("id"))
		if err != nil || id < 0 || id >= c.objects {
			http.NotFound(w, r)
			return
		}
		c.fetches.Add(1)
		variant, version := r.Header.Get(variantField), c.current[id].Load()
		if pause(r.Context(), delay) != nil {
			return
		}
		header := w.Header()
		header.Set("Content-Type", "application/octet-stream")
		header.Set("Cache-Control", "max-age=86400")
		header.Set("ETag", fmt.Sprintf(`"%s-%d"`, variant, version))
		header.Set("Surrogate-Key", name+" "+c.groupTag(id%groups))
		if c.varies {
			header.Set("Vary", variantField)
		}
		http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(c.body(id, variant, version)))
	})
	return c
}
