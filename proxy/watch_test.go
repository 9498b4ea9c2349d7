package proxy_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/scenario"
)

func adminClient(s *Scenario, n *scenario.Node) *admin.Client {
	client, err := admin.NewClient(n.AdminURL, "")
	must(s, err)
	return client
}

func TestTailFollowsTheFleetAndKeepsControlCharactersOut(t *testing.T) {
	scenario.Run(t, func(s *Scenario) {
		s.Origin.On("/", scenario.Fresh("one"))
		nodes := s.Start(2)
		resp, err := http.Get(nodes[0].AdminURL + "/v1/tail?source=origin&prefix=" + url.QueryEscape(nodes[0].URL("/watched/")))
		must(s, err)
		defer resp.Body.Close()

		nodes[1].Get("/other")
		nodes[1].Get("/watched/a?\u009b31m\u202e")
		nodes[1].Get("/watched/a?\u009b31m\u202e").IsHit()
		nodes[0].Do("POST", "/watched/b", nil)
		var got []string
		for lines := json.NewDecoder(resp.Body); len(got) < 2; {
			var line admin.TailLine
			must(s, lines.Decode(&line))
			_, target, _ := strings.Cut(line.URL, "/watched")
			got = append(got, fmt.Sprint(line.Node, " ", line.Method, " ", target, " ", line.Reason))
		}
		if want := []string{"n1 POST /b method", "n2 GET /a?%C2%9B31m%E2%80%AE first-request"}; !slices.Equal(slices.Sorted(slices.Values(got)), want) {
			s.Errorf("got %q", got)
		}
		nodes[0].Admin("GET", "/v1/tail?source=disk", "").HasStatus(400)
		nodes[0].Admin("GET", "/v1/tail?prefx=a", "").HasStatus(400)
	})
}

func TestListHasEachObjectOfBothTiersOnce(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/small/", scenario.Fresh(noise(1, 30<<10), "Surrogate-Key: small"))
	s.Origin.On("/film", Reply{Smart: true, Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: noise(2, 5<<20)})
	nodes := s.Start(2, func(cfg *config.Config) {
		cfg.Memory, cfg.Disk, cfg.MaxObjectSize = 8*config.MiB, t.TempDir(), 2*config.MiB
	})
	const count = 700 // more than fit in memory
	for i := range count {
		nodes[i%2].Get(fmt.Sprint("/small/", i))
	}
	nodes[0].Get("/film")
	nodes[0].Do("PURGE", "/small/0", nil)
	list := func(filter admin.ListFilter) (objects []admin.Object) {
		silent, err := adminClient(s, nodes[0]).List(t.Context(), filter, func(o *admin.Object) error {
			objects = append(objects, *o)
			return nil
		})
		if err != nil || silent != nil {
			t.Fatal(silent, err)
		}
		return objects
	}
	s.Until("all are listed", func() bool { return len(list(admin.ListFilter{})) == count })
	if tagged, beneath := list(admin.ListFilter{Tag: "small"}), list(admin.ListFilter{Prefix: nodes[0].URL("/small/")}); len(tagged) != count-1 || len(beneath) != count-1 {
		t.Errorf("%d have the tag, and %d the prefix", len(tagged), len(beneath))
	}
	if film := list(admin.ListFilter{Prefix: nodes[0].URL("/film")}); len(film) != 1 || film[0].Bytes != 5<<20 || film[0].TTL != 60 {
		t.Errorf("got %+v", film)
	}
}

func TestLocateKnowsAPartlyHeldObjectUntilItIsWarmed(t *testing.T) {
	s := scenario.New(t)
	s.Origin.On("/film", Reply{Smart: true, Header: "Cache-Control: max-age=60\nETag: \"1\"", Body: noise(2, 9<<20)})
	s.Origin.On("/account", Reply{Header: "Cache-Control: private"})
	nodes := s.Start(2, withFile(s, "rules: [{match: {path: /live}, pass: true}]"))
	nodes[0].Get("/film", "Range: bytes=8000000-8000009").HasStatus(206)
	if l := nodes[1].Locate("/film"); l.Cached || l.Reason != "partial" || !strings.Contains(l.Explanation, "of its 9 segments") {
		t.Errorf("got %+v", l)
	}
	if l := nodes[1].Locate("/live"); l.Cached || l.Reason != "bypass-rule" {
		t.Errorf("got %+v", l)
	}

	client := adminClient(s, nodes[0])
	if w, err := client.Warm(t.Context(), admin.Warm{URL: nodes[0].URL("/film")}); err != nil || !w.Cached || w.Bytes != 9<<20 {
		t.Errorf("got %+v, %v", w, err)
	}
	s.Until("all of it is held", func() bool { return nodes[1].Locate("/film").Cached })
	if w, err := client.Warm(t.Context(), admin.Warm{URL: nodes[0].URL("/account")}); err != nil || w.Cached || w.Reason != "private" {
		t.Errorf("got %+v, %v", w, err)
	}
}
