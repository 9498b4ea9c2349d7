//go:build unix

package main

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestSimulatePrintsOneObject(t *testing.T) {
	t.Parallel()
	// The one object reaches both sites during the warm-up.
	p := start(t, "simulate --topology line:2 --strategy lce --objects 1 --requests 100 --warmup 50 --json", nil)
	var got simulation
	if status, err := p.status(), json.Unmarshal([]byte(p.text()), &got); err != nil || status != 0 {
		t.Fatalf("%d, %v:\n%s", status, err, p.text())
	}
	if got.Requests != 50 || got.MeanHops != 0 || got.Policy.String() != "lru" {
		t.Errorf("got %+v", got)
	}
}

func TestSimulateKeepsTheGatewaysPartOfAMap(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "map.gml")
	const gml = "graph [ node [ id 9 ] node [ id \"a\x1b\" ] node [ id 1 ] edge [ source \"a\x1b\" target 1 ] ]"
	if err := os.WriteFile(file, []byte(gml), 0o600); err != nil {
		t.Fatal(err)
	}
	run := "simulate --requests 50 --topology " + file
	expect(t, run, 0, `(?s)warning: the map is disconnected.*"9".*2 sites, 1 link \(GML\), with the origin behind "a\\x1b"`)
	expect(t, run+" --json", 0, `(?s)"format": "GML",\s+"sites": 2,\s+"links": 1`)
}

func TestAGatewayMayHaveARocketfuelName(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "weights.intra")
	if err := os.WriteFile(file, []byte("Oslo,+Norway1 Rome,+Italy2 2.5\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	expect(t, "simulate --requests 50 --gateway Rome,+Italy2 --topology "+file, 0, `behind Rome,\+Italy2\.`)
}

func TestSimulateBreaksAResultDown(t *testing.T) {
	t.Parallel()
	const run = "simulate --topology line:3 --core 0,1 --strategy lce --objects 1 --requests 20 --warmup 0 --by site,popularity,time"
	p := start(t, run+" --json", nil)
	var got simulation
	if status, err := p.status(), json.Unmarshal([]byte(p.text()), &got); err != nil || status != 0 {
		t.Fatalf("%d, %v:\n%s", status, err, p.text())
	}
	// The first request takes three hops, and the rest are local hits.
	edge := siteLoad{Site: "2", Requests: 20, Lookups: 20, Hits: 19, HitRatio: 0.95, Load: 0.95}
	if len(got.BySite) != 3 || got.BySite[2] != edge || len(got.ByPopularity) != 1 || len(got.ByTime) != 10 || got.HopsDrift != -0.3 {
		t.Errorf("got %+v", got)
	}
	expect(t, run, 0, `(?s)clients at 1 of the sites.*by site.*\n2 +20 +20 +95.0%.*by popularity.*\n1-1 +20 +0.15.*by time.*\n1 +2 +1.50`)
}

func TestSimulatePlacesOriginsAndClients(t *testing.T) {
	t.Parallel()
	const run = "simulate --topology line:5 --requests 50 "
	expect(t, run+"--contract 2 --scatter --origin-hops 0", 0, `3 sites, 2 links.*scattered over origins in 3 sites`)
	expect(t, run+"--edge 9", exitFailure, `edge site "9" is not one of its sites`)
	expect(t, run+"--core 0,1,2,3,4", exitFailure, `no site with clients`)
	expect(t, run+"--edge 1 --core 2", exitUsage, `--edge and --core`)
	expect(t, run+"--edge=", exitUsage, `--edge cannot be empty`)
	expect(t, run+"--contract 2 --edge 1", exitFailure, `after --contract 2, the edge site "1" is not`)
}

func TestSimulateListsSitesAsTheMapNamesThem(t *testing.T) {
	t.Parallel()
	file := filepath.Join(t.TempDir(), "map.gml")
	const gml = `graph [ node [ id 2 label "Oslo" ] node [ id 10 ] edge [ source 2 target 10 ] ]`
	if err := os.WriteFile(file, []byte(gml), 0o600); err != nil {
		t.Fatal(err)
	}
	expect(t, "simulate --requests 50 --by site --topology "+file, 0, `FETCHES\n2 Oslo +\d.*\n10 +\d.*\n$`)
}

func TestSimulateWarnsOfFlagsThatHaveNoEffect(t *testing.T) {
	t.Parallel()
	const run = "simulate --topology line:3 --requests 50 --notify all --shield "
	expect(t, run+"--strategy lce", 0, `^cairn: warning: --notify has no effect .*\ncairn: warning: --shield has no effect `)
	expect(t, run+"--strategy nearest,lth-m", 0, `^3 sites`)
}

func TestSimulateTakesFilesAndDraws(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	links, trace, picture := filepath.Join(dir, "links.txt"), filepath.Join(dir, "trace.csv"), filepath.Join(dir, "hops.svg")
	for file, text := range map[string]string{links: "\ufeffparis london\r\nlondon oslo\r\n", trace: smallTrace} {
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	run := "simulate --topology " + links

	expect(t, run+" --trace "+trace+" --warmup 0 --strategy hash", 0, `(?s)line 8.*behind paris.* 6 requests.*hash +lru +128 .* 66.7%`)
	expect(t, run+" --requests 500 --strategy middle,lcd --cache-objects 4,16 --json --plot "+picture, 0, `(?s)^\[.*cost-value-classic.*"lcd"`)
	if svg, err := os.ReadFile(picture); err != nil || strings.Count(string(svg), "<circle") != 4 {
		t.Errorf("the plot is %s (%v)", svg, err)
	}
	expect(t, run+" --gateway rome", exitFailure, `gateway "rome" is not one of its sites`)
	expect(t, run+" --plot "+links, exitUsage, `being read`)
	expect(t, run+" --requests 10 --warmup 10", exitUsage, `--warmup`)
	expect(t, run+" --plot hops.png", exitUsage, `SVG`)
	expect(t, run+" --zipf NaN", exitUsage, `--zipf`)
	expect(t, run+" --strategy best", exitUsage, `prob-ch`)
	expect(t, "simulate --topology ring:4", exitFailure, `line:N`)
	expect(t, "simulate --topology tree:0", exitUsage, `1 to 2048`)
}
