// Package admin is the HTTP API of a node's admin port.
package admin

import (
	"encoding/json"
	"io"
	"net/http"

	"github.com/cairnproxy/cairn/cooperation"
)

// Node is what the API needs of a node.
type Node interface {
	Ready() bool
	Members() []cooperation.Member
	Status() Status
}

// Status is how one node is doing.
type Status struct {
	Name  string `json:"name"`
	Ready bool   `json:"ready"`
	// Objects and Bytes are those of the content store, without hot copies.
	Objects int   `json:"objects"`
	Bytes   int64 `json:"bytes"`
	Memory  int64 `json:"memory"`
	// Waiting is how many requests wait for another's fetch to begin.
	Waiting int `json:"waiting"`
}

// Handler returns the API of node.
func Handler(node Node) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "ok\n")
	})
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if !node.Ready() {
			http.Error(w, "not ready: joining the fleet, or stopping", http.StatusServiceUnavailable)
			return
		}
		_, _ = io.WriteString(w, "ready\n")
	})
	mux.HandleFunc("GET /v1/members", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, node.Members())
	})
	mux.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, node.Status())
	})
	return mux
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(value) // it fails only if the client has gone
}
