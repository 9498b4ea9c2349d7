//go:build linux

package main

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"
	"time"
)

func TestClientCountsEachWayOfGoingWrong(t *testing.T) {
	c := newCatalogue("objects", shape{objects: 2, size: smallSize, varies: true})
	c.update(0)()
	good, old := c.body(0, "sweet", 1), c.body(0, "sweet", 0)
	type counts struct{ failed, wrong, old int }
	for name, test := range map[string]struct {
		status int
		body   []byte
		broken bool
		want   counts
	}{
		"current":                 {status: 200, body: good},
		"purged":                  {status: 200, body: old, want: counts{old: 1}},
		"never published":         {status: 200, body: c.body(0, "sweet", 2), want: counts{wrong: 1}},
		"other variant":           {status: 200, body: c.body(0, "sour", 1), want: counts{wrong: 1}},
		"other object":            {status: 200, body: c.body(1, "sweet", 1), want: counts{wrong: 1}},
		"short":                   {status: 200, body: good[:100], want: counts{wrong: 1}},
		"spliced":                 {status: 200, body: slices.Concat(good[:100], old[100:]), want: counts{wrong: 1}},
		"error":                   {status: 502, body: good, want: counts{failed: 1}},
		"error at a broken node":  {status: 502, broken: true},
		"purged at a broken node": {status: 200, body: old, broken: true, want: counts{old: 1}},
	} {
		t.Run(name, func(t *testing.T) {
			server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				w.WriteHeader(test.status)
				_, _ = w.Write(test.body)
			}))
			defer server.Close()
			n := &node{host: host{listen: server.Listener.Addr().String()}}
			if test.broken {
				n.brokenUntil.Store(stillBroken)
			}
			client := &client{transport: server.Client().Transport}
			client.get(t.Context(), n, c, 0, "sweet")

			if got := (counts{client.total.failed, client.total.wrong, client.total.old}); got != test.want {
				t.Errorf("counted %+v, want %+v", got, test.want)
			}
			if verdict, text := judge(client.total.figures(), nil); (verdict == verdictOK) != (test.want == counts{}) {
				t.Errorf("%s: %s", verdict, text)
			}
		})
	}
}

func TestVerdicts(t *testing.T) {
	idle := []float64{1, 1}
	for _, test := range []struct {
		figure figure
		err    error
		want   string
	}{
		{within("time", time.Second, time.Second), nil, verdictOK},
		{within("time", time.Second+1, time.Second), nil, verdictMiss},
		{atMost("load", "%.1f", imbalance(idle, []float64{4, 2}), 1.5), nil, verdictOK},
		{atMost("load", "%.1f", imbalance(idle, []float64{4, 2}), 1.4), nil, verdictMiss},
		{atMost("load", "%.1f", imbalance(idle, idle), 1.5), nil, verdictMiss},
		{note("fine"), errors.New("a node died"), verdictMiss},
		{note("fine"), skipped("it needs root"), verdictSkip},
	} {
		if got, text := judge([]figure{test.figure}, test.err); got != test.want {
			t.Errorf("%s: %s, want %s", text, got, test.want)
		}
	}
}
