package scenario

import (
	"context"
	"crypto/tls"
	"io"
	"log"
	"net"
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
	quiet := log.New(io.Discard, "", 0)
	back := &http.Server{Handler: n.AdminHandler()}
	standard := &http.Server{Handler: n.Node, ErrorLog: quiet, DisableGeneralOptionsHandler: true, Protocols: new(http.Protocols)}
	standard.Protocols.SetHTTP1(true)
	standard.Protocols.SetHTTP2(true)
	standard.Protocols.SetUnencryptedHTTP2(n.Config.H2C)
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
	serve := func(clients net.Listener) {
		if n.s.FrontEnd == NetHTTP {
			_ = standard.Serve(clients)
			return
		}
		for conn, err := clients.Accept(); err == nil; conn, err = clients.Accept() {
			context.AfterFunc(running, func() { _ = conn.Close() })
			serving.Go(func() { _ = fast.ServeConn(conn) })
		}
	}
	serving.Go(func() { _ = back.Serve(ports.Admin) })
	if ports.Plain != nil {
		serving.Go(func() { serve(ports.Plain) })
	}
	if ports.TLS != nil {
		secure := tls.NewListener(ports.TLS, n.mountedTLS())
		serving.Go(func() { serve(secure) })
	}
	return func() {
		if n.Ready() {
			n.Drain(running)
		}
		cancel()
		_, _, _, _ = standard.Close(), ports.Close(), back.Close(), n.Close()
		serving.Wait()
	}
}

// mountedTLS has the node's first certificate, and the protocols that its server speaks.
func (n *Node) mountedTLS() *tls.Config {
	certificate, err := tls.LoadX509KeyPair(n.Config.TLSCert[0], n.Config.TLSKey[0])
	if err != nil {
		n.s.Fatal(err)
	}
	config := &tls.Config{Certificates: []tls.Certificate{certificate}}
	if n.s.FrontEnd == NetHTTP {
		config.NextProtos = []string{"h2", "http/1.1"}
	}
	return config
}
