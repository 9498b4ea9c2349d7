package topology

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"
)

const graphMLOfALine = `<?xml version="1.0" encoding="UTF-16"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d1" for="node" attr.name="label"/>
  <graph edgedefault="directed">
    <edge source="a" target="b"/> <edge source="c" target="b"/> <edge source="b" target="c"/>
    <node id="a"><data key="d1">Paris</data></node> <node id="b"/> <node id="c"/>
  </graph>
</graphml>`

func graphOf(text string, gateways ...string) (*Graph, error) {
	m, err := Parse(text)
	if err != nil {
		return nil, err
	}
	return m.Graph(gateways)
}

func TestWaysToWriteALine(t *testing.T) {
	for _, text := range []string{
		graphMLOfALine,
		"a b\nb c",
		"# a comment\r\n\r\n  a   b  # another\r\nc b\r\nb b\r\n",
		"Source,Target,Weight\na, b, 1.5\n\"b\",\"c\",2\n,,\n",
		"sep=;\nfrom;to\na;b;1,5\nb;c;\n",
		"a\tb\nb\tc\n",
		"weight,target,source\n1,a,b\n2,b,c\n",
		"target,source,note\na,b,by sea\nb,c,by land\n",
		"a b {'weight': 2, 'x': 1}\nb c {}\n",
	} {
		g, err := graphOf(text, "a")
		if err != nil || len(g.Sites()) != 3 || g.ToOrigin("c") != 3 || !slices.Equal(g.Neighbours("b"), []Site{"a", "c"}) {
			t.Errorf("%q is misread: %v", text, err)
		}
	}
	if g, err := graphOf(graphMLOfALine, "paris"); err != nil || g.ToOrigin("a") != 1 || g.ToOrigin("b") != 2 {
		t.Errorf("a gateway cannot be named by its label: %v", err)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	var huge strings.Builder
	for i := range MaxSites {
		fmt.Fprintln(&huge, "a", i)
	}
	for text, want := range map[string]string{
		"":                                      "no sites",
		"a,b,c\nb,d":                            `line 1: "a,b,c" has more than two names`,
		"a\tb\t\tc":                             "more than two names",
		"from,to\na;b;c":                        "line 2",
		"A,+B1 C,+D2 E,+F3":                     "more than two names",
		"graph [ node [ id 1 ]":                 "line 1: a [ is not closed",
		"graph [\nnode [ label \"x ] ]":         "line 2: a quote is not closed",
		"graph [ node [ id 1 ] node [ id 1 ] ]": "ID of its own",
		"graph [ node [ id ] ]":                 "has no value",
		"graph [ node [ id 1 ] ] ]":             "closes nothing",
		"graph [ node [ id 1 ] ] graph [ ]":     "second graph",
		"graph [ node [ id 1 ] edge [ source 1 target 2 ] ]": `"2", which is not a node`,
		"1 @A (1) -> <2> =a r0\n2 @B (1) <1>":                "line 2",
		"1 @A (1) -> <x> =a r0":                              "line 1",
		"<a\u009b>":                                          `\u009b`,
		"b c":                                                `gateway "a" is not one of its sites, which are "b", "c"`,
		"a b\nc":                                             "line 2",
		"a New York":                                         "line 1",
		"a b\nB c":                                           "differ only in case",
		"<graphml><graph>":                                   "not valid GraphML",
		"<html/>":                                            "not valid GraphML",
		huge.String():                                        "limit",
		`<graphml><graph><node id="a"/><node id="a"/></graph></graphml>`:                "ID of its own",
		`<graphml><graph><node id="a"/><edge source="a" target="z"/></graph></graphml>`: `"z", which is not a node`,
	} {
		if _, err := graphOf(text, "a"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.50q: got %v, want %q", text, err, want)
		}
	}
}

func TestPathsAndBetweennessChangeWhenASiteFails(t *testing.T) {
	square, _ := graphOf("a b\nb c\nc d\nd a", "a")
	line := square.Without([]Site{"b"})
	if square.Uplink("c") != "b" || line.Uplink("c") != "d" || square.Uplink("a") != "" || line.Distance("a", "b") != Unreachable {
		t.Errorf("c goes by %q, and without b by %q", square.Uplink("c"), line.Uplink("c"))
	}
	if before, after := square.Betweenness("d"), line.Betweenness("d"); math.Abs(before-1.0/6) > 1e-9 || after != 1 {
		t.Errorf("the betweenness of d is %v and then %v, want 1/6 and 1", before, after)
	}
	if cut := line.Without([]Site{"d"}); cut.Uplink("c") != "" || cut.ToOrigin("c") != Unreachable {
		t.Error("c has a way to the origin, though it is cut off")
	}
	if square.Without([]Site{"a"}).ToOrigin("c") != 1 {
		t.Error("with no gateway left, each site should be one")
	}
}

func TestNextHopsAddUpToDistances(t *testing.T) {
	for seed := range uint64(20) {
		m, _, _ := Builtin("random:20", seed)
		g, err := m.Graph([]string{"0"})
		if err != nil {
			t.Fatal(err)
		}
		for _, from := range g.Sites() {
			for _, to := range g.Sites() {
				hops := 0
				for at := from; at != to && hops <= 20; hops++ {
					at = g.Toward(at, to)
				}
				if hops != g.Distance(from, to) || hops != g.Distance(to, from) {
					t.Fatalf("seed %d: from %s to %s takes %d hops, and is said to take %d", seed, from, to, hops, g.Distance(from, to))
				}
			}
		}
	}
}
