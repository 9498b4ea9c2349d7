package proxy_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/cairnproxy/cairn/internal/scenario"
)

func TestFastHTTPMiddlewareThatAuthenticatesKeepsUsersApart(t *testing.T) {
	s := scenario.New(t)
	s.Origin.Answer("/me", func(r *http.Request) Reply { return scenario.Fresh("user="+r.Header.Get("X-User"), "Vary: X-User") })
	s.FrontEnd, s.Middleware = scenario.FastHTTP, func(ctx *fasthttp.RequestCtx) {
		ctx.Request.Header.Del("X-User")
		if user := ctx.Request.Header.Cookie("session"); user != nil {
			ctx.Request.Header.SetBytesV("X-User", user)
		}
		ctx.Response.Header.Set("X-Frame-Options", "DENY")
	}
	for _, n := range s.Start(2) {
		n.Get("/me", "Cookie: session=alice").Is(200, "user=alice").Has("X-Frame-Options", "DENY")
		n.Get("/me", "Cookie: session=bob").Is(200, "user=bob")
		n.Get("/me", "X-User: alice").Is(200, "user=")
		n.Get("/me", "Cookie: session=bob", "Connection: X-User").Is(200, "user=bob")
	}
	s.Origin.Saw("/me", 3)
}

func TestFastHTTPMiddlewareChangesOnlyWhatItEdits(t *testing.T) {
	type ctx = *fasthttp.RequestCtx
	const target, cookies = "/a//%62?x=%7e&y", `a="1"; b=2`
	for name, c := range map[string]struct {
		edit fasthttp.RequestHandler
		want string
	}{
		"nothing":       {func(ctx) {}, `POST site.test /a//%62?x=%7e&y a="1"; b=2 form`},
		"reading":       {func(c ctx) { _, _, _ = c.QueryArgs(), c.Request.Header.Cookie("a"), c.PostBody() }, `POST site.test /a//%62?x=%7e&y a="1"; b=2 form`},
		"request URI":   {func(c ctx) { c.Request.SetRequestURI("/c?d") }, `POST site.test /c?d a="1"; b=2 form`},
		"request line":  {func(c ctx) { c.Request.Header.SetRequestURI("/c?d") }, `POST site.test /c?d a="1"; b=2 form`},
		"path":          {func(c ctx) { c.URI().SetPath("/c d"); c.Request.RequestURI() }, `POST site.test /c%20d?x=%7e&y a="1"; b=2 form`},
		"argument":      {func(c ctx) { c.QueryArgs().Del("x") }, `POST site.test /a//%62?y a="1"; b=2 form`},
		"host of URI":   {func(c ctx) { c.Request.SetHost("other.test") }, `POST other.test /a//%62?x=%7e&y a="1"; b=2 form`},
		"host field":    {func(c ctx) { c.Request.Header.SetHost("other.test") }, `POST other.test /a//%62?x=%7e&y a="1"; b=2 form`},
		"one cookie":    {func(c ctx) { c.Request.Header.DelCookie("b") }, `POST site.test /a//%62?x=%7e&y a="1" form`},
		"all cookies":   {func(c ctx) { c.Request.Header.Del("Cookie") }, `POST site.test /a//%62?x=%7e&y  form`},
		"method":        {func(c ctx) { c.Request.Header.SetMethod("PUT") }, `PUT site.test /a//%62?x=%7e&y a="1"; b=2 form`},
		"a longer body": {func(c ctx) { c.Request.SetBodyString("another form") }, `POST site.test /a//%62?x=%7e&y a="1"; b=2 another form`},
	} {
		t.Run(name, func(t *testing.T) {
			s := scenario.New(t)
			s.Origin.Handle("/", func(w http.ResponseWriter, r *http.Request) {
				body, _ := io.ReadAll(r.Body)
				fmt.Fprint(w, r.Method, " ", r.Host, " ", r.RequestURI, " ", r.Header.Get("Cookie"), " ", string(body))
			})
			s.FrontEnd, s.Middleware = scenario.FastHTTP, c.edit
			s.Alone().Do("POST", target, strings.NewReader("form"), "Host: site.test", "Cookie: "+cookies).Is(200, c.want)
		})
	}
}

func TestFastHTTPMiddlewareThatReadsACookieLosesNone(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", Reply{})
	s.FrontEnd, s.Middleware = scenario.FastHTTP, func(ctx *fasthttp.RequestCtx) { ctx.Request.Header.Cookie("id") }
	s.Alone().Get("/a", `Cookie: id=1; json={"a":1}`)
	received(s, "Cookie", `id=1; json={"a":1}`)
}

func TestFastHTTPMiddlewareThatEditsOnlyTheParsedURIIsToldOnce(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/a", Reply{})
	s.FrontEnd, s.Middleware = scenario.FastHTTP, func(ctx *fasthttp.RequestCtx) { ctx.URI().SetPath("/b") }
	n := s.Alone()
	n.Get("/a").HasStatus(200)
	n.Get("/a").HasStatus(200)
	if warnings := strings.Count(n.Log(), "ctx.Request.SetRequestURI"); warnings != 1 {
		s.Errorf("%d warnings", warnings)
	}
}
