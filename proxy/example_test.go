package proxy_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/proxy"
)

func app() http.Handler {
	renders := 0
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		renders++
		w.Header().Set("Cache-Control", "max-age=60")
		fmt.Fprint(w, "render ", renders)
	})
}

func show(url string) {
	resp, err := http.Get(url)
	if err != nil {
		log.Fatal(err)
	}
	body, _ := io.ReadAll(resp.Body)
	_ = resp.Body.Close()
	http.DefaultClient.CloseIdleConnections()
	fmt.Printf("%s (%s)\n", body, strings.Split(resp.Header.Get("Cache-Status"), "; ")[1])
}

// A node as net/http middleware.
func Example() {
	node, err := proxy.New(config.Default(), proxy.WithHandler(app()))
	if err != nil {
		panic(err)
	}
	defer node.Close()
	server := httptest.NewServer(node)
	defer server.Close()

	show(server.URL)
	show(server.URL)
	if _, err := node.Purge(context.Background(), proxy.Purge{All: true}); err == nil {
		show(server.URL)
	}
	// Output:
	// render 1 (fwd=uri-miss)
	// render 1 (hit)
	// render 2 (fwd=uri-miss)
}

// A node in a fasthttp server, before a remote origin.
func ExampleNode_Handler() {
	origin := httptest.NewServer(app())
	defer origin.Close()

	cfg := config.Default()
	cfg.Origin = origin.URL
	node, err := proxy.New(cfg)
	if err != nil {
		panic(err)
	}
	defer node.Close()

	server := &fasthttp.Server{
		Handler:                      node.Handler(),
		ReadBufferSize:               64 << 10,
		StreamRequestBody:            true,
		DisablePreParseMultipartForm: true,
		NoDefaultDate:                true,
		NoDefaultContentType:         true,
		NoDefaultServerHeader:        true,
		MaxIdleWorkerDuration:        time.Second,
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		panic(err)
	}
	go func() { _ = server.Serve(listener) }()
	defer listener.Close()

	show("http://" + listener.Addr().String())
	show("http://" + listener.Addr().String())
	// Output:
	// render 1 (fwd=uri-miss)
	// render 1 (hit)
}
