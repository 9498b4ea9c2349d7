//go:build linux

package main

import (
	"fmt"
	"hash/crc32"
	"io"
	"log"
	"math/rand/v2"
	"net"
	"net/http"
	"path"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// The paths of objects, each followed by a number.
const (
	cacheablePath   = "/object/"
	uncacheablePath = "/private/"
	mixedPath       = "/mixed/" // of sizes that halve, down to a 128th
	// A page is in eleven equal parts, of which every second one is a fragment.
	pagePath     = "/page/"
	fragmentPath = "/fragment/"
	pageParts    = 11
)

// An object is the response that every server delivers.
type object struct {
	whole  []byte
	fields []field
}

type field struct{ name, value string }

// newObject gives the same incompressible body for a size in every process.
func newObject(size byteSize) object {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body) // never fails
	return object{whole: body, fields: []field{
		{"Cache-Control", "max-age=3600"},
		{"Content-Type", "application/octet-stream"},
		{"ETag", fmt.Sprintf(`"%08x"`, crc32.ChecksumIEEE(body))},
		{"Last-Modified", time.Now().Add(-24 * time.Hour).UTC().Format(http.TimeFormat)},
	}}
}

func (o object) body(kind string, number int) []byte {
	switch kind {
	case mixedPath:
		return o.whole[:len(o.whole)>>(number%8)]
	case fragmentPath:
		return o.part(number)
	case pagePath:
		return o.page(o.part)
	}
	return o.whole
}

func (o object) part(number int) []byte {
	return fmt.Appendf(nil, "<p>%x</p>", o.whole[number:][:len(o.whole)/pageParts/2])[:len(o.whole)/pageParts]
}

func (o object) page(fragment func(number int) []byte) (page []byte) {
	for number := range pageParts {
		if number%2 == 0 {
			page = append(page, o.part(number)...)
		} else {
			page = append(page, fragment(number)...)
		}
	}
	return page
}

func (o object) describe(ctx *fasthttp.RequestCtx) {
	for _, f := range o.fields {
		ctx.Response.Header.Set(f.name, f.value)
	}
}

// An origin counts the requests that reach it.
type origin struct {
	net.Listener
	object
	requests, bytes atomic.Int64
}

func startOrigin(size byteSize) (*origin, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	o := &origin{Listener: listener, object: newObject(size)}
	server := &fasthttp.Server{Handler: o.answer, Logger: log.New(io.Discard, "", 0)}
	go func() { _ = server.Serve(listener) }() // it ends with the listener
	return o, nil
}

func (o *origin) addr() string { return o.Addr().String() }

func (o *origin) answer(ctx *fasthttp.RequestCtx) {
	kind, digits := path.Split(string(ctx.Path()))
	number, _ := strconv.Atoi(digits) // only this program asks
	o.describe(ctx)
	if kind == uncacheablePath {
		ctx.Response.Header.Set("Cache-Control", "no-store")
	}
	ctx.Response.SetBodyRaw(o.body(kind, number))
	if kind == pagePath {
		ctx.Response.Header.Set("Surrogate-Control", `content="ESI/1.0"`)
		ctx.Response.SetBodyRaw(o.page(func(number int) []byte { return fmt.Appendf(nil, `<esi:include src="%s%d"/>`, fragmentPath, number) }))
	}
	o.requests.Add(1)
	o.bytes.Add(int64(len(ctx.Response.Body())))
}

// bareSubcommand makes this program the bare fasthttp server, which needs a
// process of its own to be pinned and timed like the others.
const bareSubcommand = "serve-bare"

// serveBare answers from memory with no cache logic at all, which shows what
// fasthttp itself costs. It returns only on failure.
func serveBare(addr, sizeText string) error {
	size, err := parseSize(sizeText)
	if err != nil {
		return err
	}
	o := newObject(size)
	return fasthttp.ListenAndServe(addr, func(ctx *fasthttp.RequestCtx) {
		o.describe(ctx)
		ctx.Response.SetBodyRaw(o.whole)
	})
}
