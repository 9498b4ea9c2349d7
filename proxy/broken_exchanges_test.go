package proxy_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/scenario"
)

// fault is what one end does in place of going on.
type fault string

const (
	cuts         fault = "cuts"   // it closes the connection
	resets       fault = "resets" // the stream in HTTP/2, and otherwise the connection
	stalls       fault = "stalls"
	answersEarly fault = "answers"
)

// halfSize is more than fasthttp reads of an upload before it calls its handler.
const halfSize = 10 << 10

// breakage is one way in which an exchange goes wrong.
type breakage struct {
	name  string
	fault fault
	play  func(*brokenExchange)
}

func breakages(p *pairing) (all []breakage) {
	add := func(name string, play func(*brokenExchange), faults ...fault) {
		for _, f := range faults {
			all = append(all, breakage{strings.Replace(name, "*", string(f), 1), f, play})
		}
	}
	add("origin-*-before-head", (*brokenExchange).originFailsBeforeHead, cuts, resets, stalls)
	if !p.transport.isHTTP2() {
		add("origin-*-within-head", (*brokenExchange).originFailsWithinHead, cuts, resets, stalls)
	}
	add("client-*-before-head", (*brokenExchange).clientLeavesBeforeHead, resets)
	for _, known := range []bool{true, false} {
		length := map[bool]string{true: "known", false: "unknown"}[known]
		for _, control := range []string{"max-age=60", "no-store"} {
			add("origin-*-within-body-"+length+"-"+control, func(x *brokenExchange) { x.originFailsWithinBody(known, control) }, cuts, resets, stalls)
			add("client-*-within-body-"+length+"-"+control, func(x *brokenExchange) { x.clientLeavesWithinBody(known, control) }, resets)
		}
		if !known && p.version == "1.0" { // it has no such uploads
			continue
		}
		add("origin-*-before-upload-"+length, func(x *brokenExchange) { x.originFailsInUpload(known, 0) }, cuts, resets, stalls, answersEarly)
		add("origin-*-within-upload-"+length, func(x *brokenExchange) { x.originFailsInUpload(known, halfSize/2) }, cuts, resets, stalls, answersEarly)
		add("client-*-within-upload-"+length, func(x *brokenExchange) { x.clientFailsInUpload(known) }, cuts, resets, stalls)
	}
	add("origin-*-after-upload", (*brokenExchange).originFailsAfterUpload, cuts, resets, stalls)
	return all
}

// Every wait and every retry is bounded, no input ends the process, and a cut body never ends cleanly.
//
// Stalls are played side by side, at a node with short timeouts. The other faults are played in turn,
// at a node whose timeouts outlast the test, so that no timeout can stand in for noticing them.
func TestBrokenExchanges(t *testing.T) {
	everyPairing(t, func(t *testing.T, p *pairing) {
		patient := p.Alone(p.settings...)
		hasty := p.Alone(append(p.settings, func(cfg *config.Config) { cfg.OriginTimeout, cfg.StallTimeout = brief, brief })...)
		run := func(b breakage, n *scenario.Node) {
			t.Run(b.name, func(t *testing.T) {
				b.play(&brokenExchange{t: t, p: p, node: n, path: "/" + b.name, fault: b.fault})
			})
		}
		var stalled sync.WaitGroup
		defer stalled.Wait()
		for _, b := range breakages(p) {
			if b.fault == stalls {
				stalled.Go(func() { run(b, hasty) })
			}
		}
		for _, b := range breakages(p) {
			if b.fault != stalls {
				run(b, patient)
			}
		}
	})
}

// brokenExchange is one breakage in one pairing.
type brokenExchange struct {
	t     *testing.T
	p     *pairing
	node  *scenario.Node
	path  string
	fault fault
}

func (x *brokenExchange) originFailsBeforeHead() {
	x.p.Origin.Handle(x.path, x.failOrigin)
	x.wantGatewayError(x.get(), 2)
}

func (x *brokenExchange) originFailsWithinHead() {
	x.p.Origin.Handle(x.path, func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		_, _ = io.WriteString(conn, "HTTP/1.1 200 OK\r\nCache-Control: max-age=60\r\nContent-Length: 0\r\n")
		if x.fault == stalls {
			<-x.t.Context().Done()
		}
		x.hangUp(conn)
	})
	x.wantGatewayError(x.get(), 2)
}

func (x *brokenExchange) originFailsAfterUpload() {
	x.p.Origin.Handle(x.path, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		x.failOrigin(w, r)
	})
	x.wantGatewayError(x.p.send(x.t, x.node, "POST", x.path, strings.NewReader("whole"), 5), 1)
}

func (x *brokenExchange) originFailsInUpload(known bool, after int64) {
	x.p.Origin.Handle(x.path, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.CopyN(io.Discard, r.Body, after)
		x.failOrigin(w, r)
	})
	switch {
	case x.fault == answersEarly:
		if status, body, err := x.outcome(x.post(known, firstHalf())); status != 413 || body != "no" || err != nil {
			x.t.Errorf("got %d %q, %v; want the origin's 413", status, body, err)
		}
	// An http.Transport reports a broken connection of HTTP/1 only when it has more to write.
	case x.fault == stalls, x.p.transport == withTransport:
		x.wantGatewayError(x.post(known, zeros{}), 1)
	default:
		x.wantGatewayError(x.post(known, firstHalf()), 1)
	}
}

func (x *brokenExchange) originFailsWithinBody(known bool, control string) {
	begun := scenario.NewGate()
	x.serveHalves(known, control, func(w http.ResponseWriter, r *http.Request) {
		begun.Wait(x.t.Context().Done())
		x.failOrigin(w, r)
	})
	resp, err := x.get().head()
	begun.Open()
	if err == nil && resp.StatusCode == 504 && x.fault == stalls {
		return // a busy machine has stalled the origin sooner
	}
	if err == nil {
		_, err = io.Copy(io.Discard, resp.Body)
	}
	if err == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		x.t.Errorf("the body ended with %v, want it broken off", err)
	}
	x.wantWholeNextTime()
}

func (x *brokenExchange) clientFailsInUpload(known bool) {
	var begun atomic.Bool
	ended := make(chan error, 1)
	x.p.Origin.Handle(x.path, func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.CopyN(io.Discard, r.Body, halfSize/2)
		begun.Store(true)
		_, err := io.Copy(io.Discard, r.Body)
		ended <- err
		panic(http.ErrAbortHandler)
	})
	call := x.post(known, firstHalf())
	if x.fault == stalls {
		// HTTP/2 may reset the stream instead, and a busy machine may stall the origin first.
		if status, _, err := x.outcome(call); status != 408 && status != 504 && (err == nil || !x.p.hasStreams()) {
			x.t.Errorf("got %d, %v; want 408", status, err)
		}
		if x.p.Origin.Count(x.path) == 0 {
			return
		}
	} else {
		scenario.Until(x.t, "the upload has begun", begun.Load)
		x.leave(call)
	}
	scenario.Until(x.t, "the upload has ended", func() bool { return len(ended) > 0 })
	if <-ended == nil {
		x.t.Error("the origin took half of the upload for the whole")
	}
}

func (x *brokenExchange) clientLeavesBeforeHead() {
	x.p.Origin.On(x.path, Reply{Hold: scenario.NewGate()})
	call := x.p.send(x.t, x.node, "OPTIONS", x.path, nil, 0) // which, unlike a GET, no other client can share
	scenario.Until(x.t, "the origin is asked", func() bool { return x.p.Origin.Count(x.path) > 0 })
	x.leave(call)
	x.untilOriginIsReleased()
}

func (x *brokenExchange) clientLeavesWithinBody(known bool, control string) {
	rest := scenario.NewGate()
	x.serveHalves(known, control, func(_ http.ResponseWriter, r *http.Request) { rest.Wait(r.Context().Done()) })
	call := x.get()
	resp, err := call.head()
	must(x.t, err)
	_, err = io.CopyN(io.Discard, resp.Body, halfSize/2) // fasthttp under TLS buffers the last 4 KiB
	must(x.t, err)
	x.leave(call)
	if control == "no-store" {
		x.untilOriginIsReleased()
	}
	rest.Open()
	x.wantWholeNextTime()
}

// serveHalves has the origin call between in the middle of its first response.
func (x *brokenExchange) serveHalves(known bool, control string, between http.HandlerFunc) {
	var asked atomic.Bool
	x.p.Origin.Handle(x.path, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", control)
		if known {
			w.Header().Set("Content-Length", strconv.Itoa(2*halfSize))
		}
		first := !asked.Swap(true)
		_, _ = io.Copy(w, firstHalf())
		_ = http.NewResponseController(w).Flush()
		if first {
			between(w, r)
		}
		_, _ = io.Copy(w, firstHalf())
	})
}

func (x *brokenExchange) failOrigin(w http.ResponseWriter, r *http.Request) {
	control := http.NewResponseController(w)
	switch {
	case x.fault == answersEarly:
		_ = control.EnableFullDuplex()
		w.Header().Set("Content-Length", "2")
		w.WriteHeader(413)
		_, _ = io.WriteString(w, "no")
		if r.ProtoMajor == 2 { // where a response ends only when its handler does
			return
		}
		_ = control.Flush()
		<-x.t.Context().Done()
	case x.fault == stalls:
		<-x.t.Context().Done()
	case r.ProtoMajor == 1:
		conn, _, _ := control.Hijack()
		x.hangUp(conn)
	case x.fault == cuts:
		x.hangUp(socketOf(r))
	}
	panic(http.ErrAbortHandler)
}

func (x *brokenExchange) hangUp(conn net.Conn) {
	if secure, ok := conn.(*tls.Conn); ok && x.fault == resets {
		conn = secure.NetConn()
	}
	if tcp, ok := conn.(*net.TCPConn); ok && x.fault == resets {
		_ = tcp.SetLinger(0)
	}
	_ = conn.Close()
}

func (x *brokenExchange) leave(call *clientCall) {
	switch {
	case x.fault == resets && x.p.hasStreams():
		call.cancel()
	case call.quic != nil:
		_ = call.quic.Close()
	default:
		x.hangUp(call.socket)
	}
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil }

func firstHalf() io.Reader { return strings.NewReader(strings.Repeat("h", halfSize)) }

func (x *brokenExchange) get() *clientCall { return x.p.send(x.t, x.node, "GET", x.path, nil, 0) }

// post begins an upload that never ends.
func (x *brokenExchange) post(known bool, upload io.Reader) *clientCall {
	return x.p.send(x.t, x.node, "POST", x.path, upload, map[bool]int64{true: 1 << 29, false: -1}[known])
}

func (x *brokenExchange) outcome(call *clientCall) (status int, body string, err error) {
	began := time.Now()
	resp, err := call.head()
	var text []byte
	if err == nil {
		status = resp.StatusCode
		text, err = io.ReadAll(resp.Body)
	}
	if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, context.DeadlineExceeded) {
		x.t.Fatalf("the client still waits after %v, with status %d", time.Since(began), status)
	}
	return status, string(text), err
}

func (x *brokenExchange) wantGatewayError(call *clientCall, mostAttempts int) {
	x.t.Helper()
	want := []int{502}
	if x.fault == stalls {
		want = []int{504, 408} // a busy machine may stall an upload at the client first
	}
	if status, body, err := x.outcome(call); !slices.Contains(want, status) || err != nil {
		x.t.Errorf("got %d %q, %v; want %d", status, body, err, want[0])
	}
	if attempts := x.p.Origin.Count(x.path); attempts > mostAttempts {
		x.t.Errorf("the origin was asked %d times, want at most %d", attempts, mostAttempts)
	}
}

// wantWholeNextTime checks that no part has been stored as the whole. A request may still join
// the fetch that is failing, so it asks until a response is whole.
func (x *brokenExchange) wantWholeNextTime() {
	scenario.Until(x.t, "a response is whole", func() bool {
		status, body, err := x.outcome(x.get())
		whole := status == 200 && err == nil
		if whole && len(body) != 2*halfSize {
			x.t.Errorf("the next client got %d bytes as the whole, want %d", len(body), 2*halfSize)
		}
		return whole
	})
}

func (x *brokenExchange) untilOriginIsReleased() {
	request := x.p.Origin.Last(x.path)
	scenario.Until(x.t, "the origin's request has ended", func() bool { return request.Context().Err() != nil })
}
