//go:build linux

package main

import (
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
)

// An object is the one response that every server delivers.
type object struct {
	body   []byte
	fields []field
}

type field struct{ name, value string }

// newObject gives the same incompressible body for a size in every process.
func newObject(size byteSize) object {
	body := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(body) // never fails
	return object{body: body, fields: []field{
		{"Cache-Control", "max-age=3600"},
		{"Content-Type", "application/octet-stream"},
		{"ETag", fmt.Sprintf(`"%08x"`, crc32.ChecksumIEEE(body))},
		{"Last-Modified", time.Now().Add(-24 * time.Hour).UTC().Format(http.TimeFormat)},
	}}
}

// An origin serves one object and counts the requests that reach it.
type origin struct {
	*httptest.Server
	object   object
	requests atomic.Int64
}

func startOrigin(size byteSize) *origin {
	o := &origin{object: newObject(size)}
	o.Server = httptest.NewServer(o)
	return o
}

func (o *origin) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	o.requests.Add(1)
	for _, f := range o.object.fields {
		w.Header().Set(f.name, f.value)
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(o.object.body)))
	_, _ = w.Write(o.object.body) // a cut body shows in the client's check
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
	obj := newObject(size)
	return fasthttp.ListenAndServe(addr, func(ctx *fasthttp.RequestCtx) {
		for _, f := range obj.fields {
			ctx.Response.Header.Set(f.name, f.value)
		}
		ctx.Response.SetBodyRaw(obj.body)
	})
}
