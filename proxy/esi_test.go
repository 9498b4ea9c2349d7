package proxy_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cairnproxy/cairn/internal/scenario"
)

const withESI = "rules: [{esi: true}]\n"

func template(body string, header ...string) Reply {
	return scenario.Fresh(body, append(header, `Surrogate-Control: content="ESI/1.0"`, "Content-Type: text/html")...)
}

func include(src string) string { return `<esi:include src="` + src + `"/>` }

func TestPageIsAssembledFromObjectsWithLivesOfTheirOwn(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/page", template("<p>"+include("/news?a=1&amp;b=2")+`<esi:remove>no</esi:remove><esi:comment text="a"/><!--esi `+include("http://site.example/nav")+"--> {n}", `ETag: "page"`))
		s.Origin.On("/news", Reply{Header: "Cache-Control: max-age=10", Body: "news {n}"})
		s.Origin.On("/nav", template("nav {n} "+include("deep"), "xkey: nav"))
		s.Origin.On("/deep", scenario.Fresh(include("/never")))
		nodes := s.Start(3, withFile(s, withESI))
		everyNodeServes(s, "/page", "<p>news 1 nav 1 "+include("/never")+" 1", site)
		originSaw(s, "/page", "Surrogate-Capability", `cairn="ESI/1.0"`)

		s.Clock.Advance(11 * time.Second)
		nodes[0].Do("PURGE", "/", nil, "xkey: nav").HasStatus(200)
		want := "<p>news 2 nav 2 " + include("/never") + " 1"
		everyNodeServes(s, "/page", want, site)
		nodes[0].Get("/page", site, `If-None-Match: "page"`).Is(200, want).Has("Surrogate-Control").Has("Cache-Control", "private, no-cache")
	})
}

func TestPrivateFragmentIsEachClientsOwn(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/page", template("hello "+include("/me")))
	s.Origin.Answer("/me", func(r *http.Request) Reply {
		return Reply{Header: "Cache-Control: private\nSet-Cookie: seen=1", Body: r.Header.Get("Cookie")}
	})
	nodes := s.Start(3, withFile(s, withESI))
	scenario.Parallel(12, func(i int) {
		nodes[i%3].Get("/page", fmt.Sprint("Cookie: id=", i)).Is(200, fmt.Sprint("hello id=", i)).Has("Set-Cookie")
	})()
	s.Origin.Saw("/page", 1)
}

func TestValidatorsRangesAndCodingsAreThoseOfTheWholePage(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		text := strings.Repeat("some text ", 100)
		page := template(text+include("/part")+"end", `ETag: "page"`, "Last-Modified: "+s.Clock.Date(-time.Hour))
		page.Smart = true
		s.Origin.On("/page", page)
		s.Origin.On("/part", scenario.Fresh("part {n}", "Content-Type: text/html"))
		n := s.Alone(withFile(s, withESI+"compress: true"))
		n.Get("/page", "If-Modified-Since: "+s.Clock.Date(0)).Is(200, text+"part 1end")

		tag := n.Get("/page").Has("Last-Modified").Header.Get("ETag")
		n.Get("/page", "If-None-Match: "+tag).HasStatus(304)
		n.Get("/page", "Range: bytes=1000-", "If-Range: "+tag).Is(206, "part 1end").Has("Content-Range", "bytes 1000-1008/1009")
		n.Do("HEAD", "/page", nil).Is(200, "").Has("Content-Length", "1009")
		for range 2 {
			r := n.Get("/page", "Accept-Encoding: br, gzip").Has("Content-Encoding", "gzip")
			if plain, err := decodeAccepted([]byte(r.Text), "gzip", "gzip"); err != nil || string(plain) != text+"part 1end" || len(r.Text) > 200 {
				s.Errorf("%d bytes are %q, %v", len(r.Text), plain, err)
			}
		}

		n.Do("PURGE", "/part", nil)
		n.Get("/page", "If-None-Match: "+tag).Is(200, text+"part 2end")
		n.Get("/page", "Range: bytes=1000-", "If-Range: "+tag).Is(200, text+"part 2end")
	})
}

func TestFragmentsAreFetchedTogetherAndStreamedInOrder(t *testing.T) {
	s := scenario.New(t)
	gate := scenario.NewGate()
	s.Origin.On("/page", template("head "+include("/slow")+" "+include("/fast")))
	s.Origin.On("/slow", Reply{Body: "slow", Hold: gate})
	s.Origin.On("/fast", Reply{Body: "fast"})
	r := s.Alone(withFile(s, withESI)).Open("/page").Expect("head ")
	s.Origin.UntilSeen("/fast", 1)
	gate.Open()
	r.Expect("slow fast").Finish()
}

// fails reports whether a page was refused or, if its header had left, cut short.
func fails(r *scenario.Response) bool { return r.Err != nil || r.StatusCode == http.StatusBadGateway }

func TestIncludeThatFails(t *testing.T) {
	s := scenario.New(t)
	elsewhere := s.NewOrigin()
	s.Origin.On("/broken", Reply{Status: 500, Body: "a stack trace"})
	s.Origin.On("/good", scenario.Fresh("good"))
	s.Origin.On("/loop", template(include("/loop")))
	s.Origin.On("/wide", template(strings.Repeat(include("/wide"), 50)))
	n := s.Alone(withFile(s, withESI))
	for i, test := range []struct{ markup, want string }{
		{`<esi:include src="/broken" alt="/good"/>`, "[good]"},
		{`<esi:include src='/broken' alt="/broken" onerror="continue"></esi:include>`, "[]"},
		{include("/broken"), ""}, {include("/loop"), ""}, {include("/wide"), ""}, {include(elsewhere.URL + "/good"), ""}, {include("file:///etc/passwd"), ""},
		{strings.Repeat(include("/good"), 257), ""},
	} {
		path := fmt.Sprint("/", i)
		s.Origin.On(path, template("["+test.markup+"]"))
		if r := n.Get(path, site); fails(r) != (test.want == "") || (!fails(r) && r.Text != test.want) {
			s.Errorf("%.80s gave %d %q, %v", test.markup, r.StatusCode, r.Text, r.Err)
		}
	}
	if elsewhere.Total() > 0 || n.Metric("cairn_esi_failures_total") < 7 {
		s.Errorf("another server had %d requests, and %v failures were counted", elsewhere.Total(), n.Metric("cairn_esi_failures_total"))
	}
}

func TestWhichResponsesAreProcessed(t *testing.T) {
	s := scenario.New(t)
	markup := "a" + include("/part")
	s.Origin.On("/part", scenario.Fresh("b"))
	s.Origin.On("/off/", template(markup))
	s.Origin.On("/", scenario.Fresh(markup, "Content-Type: text/html"))
	s.Origin.On("/always/image", scenario.Fresh(markup, "Content-Type: image/png"))
	s.Origin.On("/form", template(markup))
	n := s.Alone(withFile(s, `rules: [{esi: true}, {match: {path: /always/*}, esi: always}, {match: {path: /off/*}, esi: false}]`))
	for target, want := range map[string]string{"/unasked": markup, "/always/page": "ab", "/always/image": markup, "/off/page": markup} {
		n.Get(target, "Surrogate-Capability: client=ESI/1.0").Is(200, want)
	}
	originSaw(s, "/off/page", "Surrogate-Capability", "")
	n.Do("POST", "/form", strings.NewReader("a=1")).Is(200, "ab")
}

func TestMarkupIsNotSentInARangeOrFromSegmentsOrAfterAReload(t *testing.T) {
	s := scenario.New(t)
	markup, filler := "a<esi:remove>no</esi:remove>"+include("/part"), noise(1, 5*mib)
	s.Origin.On("/part", scenario.Fresh("b"))
	s.Origin.On("/private", Reply{Header: "Content-Type: text/html\nCache-Control: private", Body: markup, Smart: true})
	s.Origin.On("/large", Reply{Header: "Content-Type: text/html\nCache-Control: max-age=60\nETag: \"1\"", Body: markup + filler, Smart: true})
	s.Origin.Answer("/page", func(r *http.Request) Reply {
		if r.Header.Get("Surrogate-Capability") == "" {
			return scenario.Fresh("inline")
		}
		return template(markup)
	})
	n := s.Alone(withFile(s, "memory: 128MiB\nrules: [{esi: always}]"))
	for range 2 {
		n.Get("/private", "Range: bytes=1-").Is(206, "b")
		n.Get("/large").Is(200, "ab"+filler)
		n.Get("/page").Is(200, "ab")
	}
	cfg := n.Config
	if cfg.Rules = nil; n.Reload(cfg) != nil {
		s.Fatal("it was not reloaded")
	}
	n.Get("/page").Is(200, "inline")
}

func TestPagesTagDoesNotDependOnWhatWasInMemory(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/page", template(include("/a")+" "+include("/b")+" "+include("/c")))
	s.Origin.On("/", scenario.Fresh("part"))
	n := s.Alone(withFile(s, withESI))
	n.Get("/page")
	tag := n.Get("/page").Header.Get("ETag")
	var again string
	s.Until("a page with a fetch in it is sent whole", func() bool {
		n.Do("PURGE", "/b", nil)
		again = n.Get("/page").Header.Get("ETag")
		return again != ""
	})
	if again != tag {
		s.Errorf("the tag was %s, and is %s", tag, again)
	}
}

func TestAnotherHostsFragmentGetsNoCredentials(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/page", template(include("http://other.example/part")))
	s.Origin.On("/part", Reply{Body: "part"})
	s.Alone(withFile(s, withESI+"routes: [{host: other.example}]")).Get("/page", site, "Cookie: id=1").Is(200, "part")
	originSaw(s, "/part", "Cookie", "")
}

// A hit by a plain client moves a large body out of the heap, where every page would need a copy of it.
func TestLargeFragmentThatWasAskedForDirectlyIsStillSharedByPages(t *testing.T) {
	s := scenario.New(t)
	fragment := noise(1, 1<<20)
	s.Origin.On("/page", template(include("/part")+include("/slow")))
	s.Origin.On("/part", scenario.Fresh(fragment))
	s.Origin.On("/slow", Reply{Header: "Cache-Control: private"})
	n := s.Alone(withFile(s, withESI))
	n.Get("/slow") // so that the pages do not wait for each other
	for range 3 {
		n.Get("/part").Is(200, fragment)
	}
	slow := scenario.NewGate()
	s.Origin.On("/slow", Reply{Header: "Cache-Control: private", Body: "end", Hold: slow})
	const pages = 40 // whose copies would not fit
	wait := scenario.Parallel(pages, func(int) { n.Get("/page").Is(200, fragment+"end") })
	s.Origin.UntilSeen("/slow", 1+pages)
	slow.Open()
	wait()
}
