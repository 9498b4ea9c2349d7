// Package exchange holds the request and the response that pass between the parts of a node,
// whichever protocol the client speaks.
package exchange

import (
	"context"
	"errors"
	"net/netip"
	"time"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Handler answers requests. The caller must close the response, and may reuse the request
// as soon as Serve returns.
type Handler interface {
	Serve(*Request) Response
	// TryServe answers only if that takes no waiting and the body is in memory. If it reports
	// false, the request is still to be served.
	TryServe(*Request) (Response, bool)
}

// Request is a client's request. Its strings may lie in a front end's buffers, so whatever
// outlives [Handler.Serve] must copy them.
type Request struct {
	message.Request
	Protocol string // the HTTP version, as Via writes it
	Client   Client
	Began    time.Time // by the real clock
	// SendsFiles says that the response goes to a connection that has sendfile.
	SendsFiles bool
}

// Client is whoever waits for a response: a front end's connection, a peer, or the node itself.
type Client interface {
	// Context ends when the client is known to have gone.
	Context() context.Context
	// Sending also ends when the client closes its side of the connection. It has then most
	// likely gone, but may still be reading.
	Sending() context.Context
	// Interim passes on a 1xx response.
	Interim(status int, header message.Header)
	// Address is that of the connection's other end, and is invalid if there is none.
	Address() netip.AddrPort
}

// Detached returns a client that has no connection of its own, and goes when ctx ends.
// interim may be nil.
func Detached(ctx context.Context, interim message.Interim) Client {
	return detached{ctx: ctx, interim: interim}
}

// DetachedAt is Detached for a request that is made on behalf of the client at an address.
func DetachedAt(ctx context.Context, address netip.AddrPort) Client {
	return detached{ctx: ctx, address: address}
}

type detached struct {
	ctx     context.Context
	interim message.Interim
	address netip.AddrPort
}

func (d detached) Context() context.Context { return d.ctx }
func (d detached) Sending() context.Context { return d.ctx }
func (d detached) Address() netip.AddrPort  { return d.address }

func (d detached) Interim(status int, header message.Header) {
	if d.interim != nil {
		d.interim(status, header)
	}
}

// ErrUploadTooLarge is the error of a request's body that has passed the limit.
var ErrUploadTooLarge = errors.New("the upload is over the limit")
