package scenario

import (
	"cmp"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// Reply is one scripted response. In Header and Body, {n} stands for the number of
// the request among those for its path.
type Reply struct {
	Status int    // 200 by default
	Header string // lines such as "Vary: Accept", separated by line feeds
	Body   string

	// Smart has it honour the request's conditions and ranges.
	Smart bool
	// Chunked leaves the length unsaid.
	Chunked bool
	// Hold keeps back the whole response, and HoldRest the second half of its body.
	Hold, HoldRest *Gate
	// Cut drops the connection halfway through the body, and HangUp before any response.
	Cut, HangUp bool
}

// Origin is a server that follows a script and records what it is asked. It makes
// up no field of its own. A path that ends in a slash covers those beneath it.
type Origin struct {
	*httptest.Server
	// Forget has it keep only the latest request for each path, and the total.
	Forget bool

	t        testing.TB
	mu       sync.Mutex
	handlers map[string]handler
	requests map[string][]*http.Request
	total    int
}

type handler func(w http.ResponseWriter, r *http.Request, number int)

func newOrigin(t testing.TB) *Origin {
	o := &Origin{t: t, handlers: map[string]handler{}, requests: map[string][]*http.Request{}}
	o.Server = httptest.NewUnstartedServer(o)
	o.Config.ErrorLog = log.New(io.Discard, "", 0)
	o.Config.DisableGeneralOptionsHandler = true
	o.Start()
	cleanUp(t, o.Stop)
	return o
}

// Stop closes the origin's port and its connections.
func (o *Origin) Stop() {
	_ = o.Config.Close()
	o.Close()
}

// On sets the replies for a path from now on, in order. The last one repeats.
func (o *Origin) On(path string, replies ...Reply) {
	before := o.Count(path)
	o.set(path, func(w http.ResponseWriter, r *http.Request, number int) {
		replies[min(max(number-before, 1), len(replies))-1].serve(w, r, number)
	})
}

// Handle has a function answer for a path.
func (o *Origin) Handle(path string, f http.HandlerFunc) {
	o.set(path, func(w http.ResponseWriter, r *http.Request, _ int) { f(w, r) })
}

// Answer has a function choose the reply to each request for a path.
func (o *Origin) Answer(path string, choose func(*http.Request) Reply) {
	o.set(path, func(w http.ResponseWriter, r *http.Request, number int) { choose(r).serve(w, r, number) })
}

func (o *Origin) set(path string, h handler) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.handlers[path] = h
}

func (o *Origin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	o.mu.Lock()
	path := r.URL.Path
	if o.Forget {
		o.requests[path] = nil
	}
	o.requests[path] = append(o.requests[path], r.Clone(r.Context()))
	o.total++
	number, h := len(o.requests[path]), o.handlers[path]
	for i := len(path) - 1; h == nil && i >= 0; i-- {
		if path[i] == '/' {
			h = o.handlers[path[:i+1]]
		}
	}
	o.mu.Unlock()

	w.Header()["Date"], w.Header()["Content-Type"] = nil, nil
	if h == nil {
		o.t.Errorf("the origin has no script for %s %s", r.Method, r.RequestURI)
		w.WriteHeader(http.StatusTeapot)
		return
	}
	h(w, r, number)
}

func (p Reply) serve(w http.ResponseWriter, r *http.Request, number int) {
	if !p.Hold.Wait(r.Context().Done()) || p.HangUp {
		panic(http.ErrAbortHandler)
	}
	numbered := func(text string) string { return strings.ReplaceAll(text, "{n}", strconv.Itoa(number)) }
	addLines(w.Header(), strings.Split(numbered(p.Header), "\n"))
	body := numbered(p.Body)
	if p.Smart {
		modified, _ := http.ParseTime(w.Header().Get("Last-Modified"))
		http.ServeContent(w, r, "", modified, strings.NewReader(body))
		return
	}

	if !p.Chunked {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	w.WriteHeader(cmp.Or(p.Status, http.StatusOK))
	if p.Chunked || p.Cut || p.HoldRest != nil {
		_, _ = io.WriteString(w, body[:len(body)/2])
		_ = http.NewResponseController(w).Flush()
		body = body[len(body)/2:]
	}
	if !p.HoldRest.Wait(r.Context().Done()) || p.Cut {
		panic(http.ErrAbortHandler)
	}
	_, _ = io.WriteString(w, body)
}

func addLines(header http.Header, lines []string) {
	for _, line := range lines {
		if name, value, ok := strings.Cut(line, ":"); ok {
			header.Add(strings.TrimSpace(name), strings.TrimSpace(value))
		}
	}
}

// Count returns how many requests there have been for a path.
func (o *Origin) Count(path string) int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return len(o.requests[path])
}

// Total returns how many requests there have been in all.
func (o *Origin) Total() int {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.total
}

// Saw checks how many requests there have been for a path.
func (o *Origin) Saw(path string, want int) {
	o.t.Helper()
	if got := o.Count(path); got != want {
		o.t.Errorf("the origin saw %d requests for %s, want %d", got, path, want)
	}
}

// UntilSeen waits until there have been at least so many requests for a path.
func (o *Origin) UntilSeen(path string, count int) {
	o.t.Helper()
	Until(o.t, "the origin is asked for "+path, func() bool { return o.Count(path) >= count })
}

// Last returns the latest request for a path. Its context ends with its connection.
func (o *Origin) Last(path string) *http.Request {
	o.t.Helper()
	o.UntilSeen(path, 1)
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.requests[path][len(o.requests[path])-1]
}

// Fresh is a reply that may be cached for an hour.
func Fresh(body string, header ...string) Reply {
	return Reply{Body: body, Header: strings.Join(append(header, "Cache-Control: max-age="+strconv.Itoa(int(time.Hour.Seconds()))), "\n")}
}
