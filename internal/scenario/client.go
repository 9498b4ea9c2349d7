package scenario

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"
)

// Source is what Cache-Status says of where a response came from.
type Source string

// The sources, as they appear in Cache-Status.
const (
	FromLocal  Source = "detail=local"
	FromPeer   Source = "detail=peer"
	FromOrigin Source = "detail=origin"
)

// Response is a response with checks on it. They report a mismatch and go on, so
// they can be chained, and used from any goroutine.
type Response struct {
	*http.Response
	Text string // the body, as far as it has been read
	Err  error  // why there is no response, or no whole body

	t    testing.TB
	what string
}

// Get asks the node for a target, with header lines such as "Accept: text/html",
// and reads the whole response.
func (n *Node) Get(target string, header ...string) *Response {
	return n.Do(http.MethodGet, target, nil, header...)
}

// Do is Get for any method, with a body that may be nil.
func (n *Node) Do(method, target string, body io.Reader, header ...string) *Response {
	return n.send(method, n.URL(target), body, header).Finish()
}

// URL returns that of a target at the node.
func (n *Node) URL(target string) string { return n.s.Scheme() + "://" + n.Addr + target }

// Open is Get, but returns once the header has come.
func (n *Node) Open(target string, header ...string) *Response {
	return n.send(http.MethodGet, n.URL(target), nil, header)
}

// Admin makes a request to the admin port.
func (n *Node) Admin(method, target, body string, header ...string) *Response {
	return n.send(method, n.AdminURL+target, strings.NewReader(body), header).Finish()
}

func (n *Node) send(method, url string, body io.Reader, header []string) *Response {
	r := &Response{t: n.s.TB, what: method + " " + url[:min(len(url), 100)] + " at " + n.Name()}
	req, err := http.NewRequest(method, url, body)
	if err != nil {
		return r.with(nil, err)
	}
	addLines(req.Header, header)
	if host := req.Header.Get("Host"); host != "" {
		req.Host = host
	}
	if req.URL.Scheme == "https" {
		ctx, cancel := context.WithTimeout(context.Background(), Patience)
		n.s.Cleanup(cancel)
		return r.with(n.http3.RoundTrip(req.WithContext(ctx)))
	}
	return r.with(n.client.Do(req))
}

func (r *Response) with(resp *http.Response, err error) *Response {
	r.Response, r.Err = resp, err
	if err != nil {
		r.Response = &http.Response{Body: http.NoBody}
	}
	return r
}

// Expect reads the next bytes of the body, and checks them.
func (r *Response) Expect(want string) *Response {
	r.t.Helper()
	got := make([]byte, len(want))
	count, err := io.ReadFull(r.Body, got)
	r.Text += string(got[:count])
	if r.Err != nil || string(got[:count]) != want {
		r.t.Errorf("%s: read %s (%v, %v), want %s", r.what, brief(string(got[:count])), r.Err, err, brief(want))
	}
	return r
}

// Finish reads the rest of the body.
func (r *Response) Finish() *Response {
	var text strings.Builder
	text.Grow(int(min(max(r.ContentLength, 0), 32<<20)))
	text.WriteString(r.Text)
	_, err := io.CopyBuffer(&text, r.Body, make([]byte, min(max(text.Cap(), 1<<10), 32<<10)))
	r.Abandon()
	r.Text = text.String()
	if r.Err == nil {
		r.Err = err
	}
	return r
}

// Abandon hangs up.
func (r *Response) Abandon() { _ = r.Body.Close() }

// Is checks that the response came whole, with this status and body.
func (r *Response) Is(status int, body string) *Response {
	r.t.Helper()
	if r.Err != nil || r.StatusCode != status || r.Text != body {
		r.t.Errorf("%s: got %d %s (error %v; %s), want %d %s", r.what, r.StatusCode, brief(r.Text), r.Err, r.cacheStatus(), status, brief(body))
	}
	return r
}

// HasStatus checks that the response came whole, with this status.
func (r *Response) HasStatus(status int) *Response {
	r.t.Helper()
	return r.Is(status, r.Text)
}

// IsCut checks that the client could tell that it has no whole response.
func (r *Response) IsCut() {
	r.t.Helper()
	if r.Err == nil {
		r.t.Errorf("%s: ended cleanly with %d %s, want a transfer error", r.what, r.StatusCode, brief(r.Text))
	}
}

// Has checks the lines of a field. With no values, it checks that there are none.
func (r *Response) Has(name string, values ...string) *Response {
	r.t.Helper()
	if got := r.Header.Values(name); !slices.Equal(got, values) {
		r.t.Errorf("%s: %s is %q, want %q", r.what, name, got, values)
	}
	return r
}

// Says checks that Cache-Status has each of these parameters.
func (r *Response) Says(parameters ...string) *Response {
	r.t.Helper()
	for _, parameter := range parameters {
		if !r.Said(parameter) {
			r.t.Errorf("%s: Cache-Status is %q, want %s in it", r.what, r.cacheStatus(), parameter)
		}
	}
	return r
}

// Said reports whether Cache-Status has a parameter.
func (r *Response) Said(parameter string) bool {
	return slices.Contains(strings.Split(r.cacheStatus(), "; "), parameter)
}

// From checks where the response came from.
func (r *Response) From(source Source) *Response {
	r.t.Helper()
	return r.Says(string(source))
}

// IsHit checks that the response came from the fleet, without the origin.
func (r *Response) IsHit() *Response {
	r.t.Helper()
	return r.Says("hit")
}

func (r *Response) cacheStatus() string { return strings.Join(r.Header.Values("Cache-Status"), ", ") }

func brief(text string) string {
	if len(text) > 80 {
		text = text[:40] + "…" + text[len(text)-40:]
	}
	return "«" + text + "»"
}

// Conn is a client's connection, for requests that net/http would not send.
type Conn struct {
	net.Conn
	Reader *bufio.Reader
	t      testing.TB
}

// Dial opens a connection to the node, which is closed when the test ends.
func (n *Node) Dial() *Conn {
	n.s.Helper()
	return n.s.Dial(n.Addr)
}

// Dial is [Node.Dial] for a server that the test has put before a node.
func (s *Scenario) Dial(address string) *Conn {
	s.Helper()
	conn, err := net.Dial("tcp", address)
	if err != nil {
		s.Fatal(err)
	}
	_ = conn.SetDeadline(time.Now().Add(Patience))
	s.Cleanup(func() { _ = conn.Close() })
	return &Conn{conn, bufio.NewReader(conn), s.TB}
}

// Send writes text, with each line feed as CRLF.
func (c *Conn) Send(text string) *Conn {
	c.t.Helper()
	if _, err := io.WriteString(c, strings.ReplaceAll(text, "\n", "\r\n")); err != nil {
		c.t.Errorf("sending %s: %v", brief(text), err)
	}
	return c
}

// Head reads the header of the next response, interim or final.
func (c *Conn) Head() *Response {
	return (&Response{t: c.t, what: "a raw request"}).with(http.ReadResponse(c.Reader, nil))
}

// Receive reads the next response whole.
func (c *Conn) Receive() *Response { return c.Head().Finish() }
