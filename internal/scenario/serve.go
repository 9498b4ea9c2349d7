package scenario

import (
	"context"
	"io"
	"log"
	"net/http"
	"sync"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/proxy"
)

func (n *Node) serveOwn(ports proxy.Listeners) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() {
		if err := n.Serve(ctx, ports); err != nil {
			n.s.Errorf("%s: %v", n.Name(), err)
		}
	})
	return func() {
		cancel()
		serving.Wait()
	}
}

// serveMounted puts the node in a server as a program that embeds it would.
func (n *Node) serveMounted(ports proxy.Listeners) (stop func()) {
	clients, admin := ports.Plain, ports.Admin
	quiet := log.New(io.Discard, "", 0)
	back := &http.Server{Handler: n.AdminHandler()}
	standard := &http.Server{Handler: n.Node, ErrorLog: quiet, DisableGeneralOptionsHandler: true}
	before, node := n.s.Middleware, n.Handler()
	fast := &fasthttp.Server{
		Handler: func(ctx *fasthttp.RequestCtx) {
			if before != nil {
				before(ctx)
			}
			node(ctx)
		},
		Logger:                       quiet,
		ReadBufferSize:               128 << 10,
		StreamRequestBody:            true,
		DisablePreParseMultipartForm: true,
		NoDefaultDate:                true,
		NoDefaultContentType:         true,
		NoDefaultServerHeader:        true,
	}

	running, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { _ = back.Serve(admin) })
	serving.Go(func() {
		if n.s.FrontEnd == NetHTTP {
			_ = standard.Serve(clients)
			return
		}
		for conn, err := clients.Accept(); err == nil; conn, err = clients.Accept() {
			context.AfterFunc(running, func() { _ = conn.Close() })
			serving.Go(func() { _ = fast.ServeConn(conn) })
		}
	})
	return func() {
		if n.Ready() {
			n.Drain(running)
		}
		cancel()
		_, _, _, _ = standard.Close(), clients.Close(), back.Close(), n.Close()
		serving.Wait()
	}
}
