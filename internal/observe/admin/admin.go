// Package admin is the HTTP API of a node's admin port, and a client of it.
package admin

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/internal/base/textfile"
	"github.com/cairnproxy/cairn/internal/fleet/roster"
	"github.com/cairnproxy/cairn/internal/observe/dashboard"
)

const maxRequestSize = 64 << 10

// Node is what the API needs of a node. Its errors are the caller's mistakes.
type Node interface {
	Ready() bool
	Members() []cooperation.Member
	Status() Status
	Fleet(ctx context.Context) []FleetMember
	Hottest(ctx context.Context) Hottest
	Locate(ctx context.Context, url string) (Location, error)
	Advice(ctx context.Context) Advice
	History(ctx context.Context) History
	// Tail writes a TailLine a line, until ctx ends. List writes a ListLine for each object.
	Tail(ctx context.Context, filter TailFilter, to io.Writer) error
	List(ctx context.Context, filter ListFilter, to io.Writer) (silent []string, err error)
	Warm(ctx context.Context, w Warm) (Warmed, error)
	// IsHeld reports whether any node has the URL. It returns nil if that is not known.
	IsHeld(ctx context.Context, url string) *bool
	Purge(ctx context.Context, p Purge) (pending []string, err error)
	Forget(ctx context.Context, member string) (pending []string, err error)
}

// Options are the rest of what the admin port serves, and to whom.
type Options struct {
	Guard
	Metrics http.Handler
	Pprof   bool
}

// Handler returns the API of node, and its dashboard.
func Handler(node Node, opts Options) http.Handler {
	api := http.NewServeMux()
	api.HandleFunc("GET /v1/members", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, node.Members())
	})
	api.HandleFunc("GET /v1/status", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, node.Status())
	})
	api.HandleFunc("GET /v1/fleet", func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, http.StatusOK, node.Fleet(r.Context()))
	})
	api.HandleFunc("GET /v1/hottest", func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, http.StatusOK, node.Hottest(r.Context()))
	})
	api.HandleFunc("GET /v1/advice", func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, http.StatusOK, node.Advice(r.Context()))
	})
	api.HandleFunc("GET /v1/history", func(w http.ResponseWriter, r *http.Request) {
		writeJSON(w, http.StatusOK, node.History(r.Context()))
	})
	api.HandleFunc("GET /v1/tail", func(w http.ResponseWriter, r *http.Request) { tail(node, w, r) })
	api.HandleFunc("GET /v1/objects", func(w http.ResponseWriter, r *http.Request) { list(node, w, r) })
	api.HandleFunc("POST /v1/warm", func(w http.ResponseWriter, r *http.Request) { warm(node, w, r) })
	api.HandleFunc("GET /v1/locate", func(w http.ResponseWriter, r *http.Request) { locate(node, w, r) })
	api.HandleFunc("POST /v1/purge", func(w http.ResponseWriter, r *http.Request) { purge(node, w, r) })
	api.HandleFunc("DELETE /v1/members/{name}", func(w http.ResponseWriter, r *http.Request) { forget(node, w, r) })
	if opts.Pprof {
		api.HandleFunc("GET /debug/pprof/{profile...}", serveProfile)
	}

	mux := http.NewServeMux()
	mux.Handle("/", opts.protect(api, bearerChallenge))
	page := opts.protect(http.HandlerFunc(dashboard.Serve), basicChallenge)
	mux.Handle("GET /{$}", page)
	mux.Handle("GET /assets/", page)
	mux.Handle("GET /metrics", opts.Metrics)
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
	return mux
}

func locate(node Node, w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	if len(query) != 1 || len(query["url"]) != 1 {
		writeProblem(w, http.StatusBadRequest, "give one parameter, url, with the URL percent-encoded")
		return
	}
	location, err := node.Locate(r.Context(), query.Get("url"))
	if err != nil {
		writeProblem(w, http.StatusBadRequest, err.Error())
		return
	}
	writeJSON(w, http.StatusOK, location)
}

func purge(node Node, w http.ResponseWriter, r *http.Request) {
	request, ok := readBody[Purge](w, r, `{"url": "http://example.com/a", "soft": false}`)
	if !ok {
		return
	}
	// Held is sent only when it is asked for, because scripts compare the whole reply with {"pending": []}.
	var held *bool
	if request.URL != "" && r.URL.Query().Has("held") {
		held = node.IsHeld(r.Context(), request.URL)
	}
	// The purge goes to every node even if its caller does not stay to hear of it.
	pending, err := node.Purge(context.WithoutCancel(r.Context()), request)
	if err != nil {
		writeProblem(w, http.StatusBadRequest, err.Error())
		return
	}
	reply, status := NewPurged(pending)
	reply.Held = held
	writeJSON(w, status, reply)
}

func warm(node Node, w http.ResponseWriter, r *http.Request) {
	request, ok := readBody[Warm](w, r, `{"url": "http://example.com/a"}`)
	if !ok {
		return
	}
	if warmed, err := node.Warm(r.Context(), request); err != nil {
		writeProblem(w, http.StatusBadRequest, err.Error())
	} else {
		writeJSON(w, http.StatusOK, warmed)
	}
}

func forget(node Node, w http.ResponseWriter, r *http.Request) {
	switch pending, err := node.Forget(context.WithoutCancel(r.Context()), r.PathValue("name")); {
	case errors.Is(err, roster.ErrUnknown):
		writeProblem(w, http.StatusNotFound, err.Error())
	case err != nil:
		writeProblem(w, http.StatusConflict, err.Error())
	default:
		reply, status := NewPurged(pending)
		writeJSON(w, status, reply)
	}
}

// readBody decodes the JSON body of a request. If that fails, it writes the error response and reports false.
func readBody[T Purge | Warm](w http.ResponseWriter, r *http.Request, example string) (value T, ok bool) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequestSize))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		writeProblem(w, http.StatusRequestEntityTooLarge, fmt.Sprintf("the body is over the limit of %d bytes", maxRequestSize))
		return value, false
	}
	if err == nil {
		value, err = decode[T](body, example)
	}
	if err != nil {
		writeProblem(w, http.StatusBadRequest, err.Error())
	}
	return value, err == nil
}

// decode reads one JSON object. It refuses unknown fields, since a misspelt "soft" must not turn into
// a hard purge.
func decode[T Purge | Warm](body []byte, example string) (p T, err error) {
	text, err := textfile.Decode(body)
	if err != nil {
		return p, err
	}
	decoder := json.NewDecoder(strings.NewReader(text))
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&p)
	if err == nil && strings.TrimSpace(text[decoder.InputOffset():]) != "" {
		err = errors.New("something follows the object")
	}
	if err != nil {
		return p, fmt.Errorf("the body must be one JSON object such as %s: %w", example, err)
	}
	return p, nil
}

func writeProblem(w http.ResponseWriter, status int, text string) {
	writeJSON(w, status, Problem{text})
}

func setJSONHeader(w http.ResponseWriter, contentType string) {
	w.Header().Set("Content-Type", contentType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
}

func writeJSON(w http.ResponseWriter, status int, value any) {
	setJSONHeader(w, "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	_ = encoder.Encode(value) // it fails only if the client has gone
}
