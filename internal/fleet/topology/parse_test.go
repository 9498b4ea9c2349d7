package topology

import (
	"slices"
	"strings"
	"testing"
	"unicode"
)

const gmlOfALine = `# made for this test
Creator "a [tool]"
graph
[
  multigraph 1
  label "graph [ node ]"
  edge [ id "e0" source 2 target 1 LinkLabel "< 10 Gbps # or so" ]
  node [ id 0 label "Z&#252;rich" Longitude -8.5e0 graphics [ id 9 label "box" center [ x 1 ] ] ]
  node [ id 1 label "None" ]
  NODE [ ID 2 Label "None" Note "two
lines" ] # a comment
  edge [source 0 target 1 graphics [Line [point [x 1] point [x 2]] target 2]]
  edge [ source 1 target 0 ]
  edge [ source 1 target 1 ]
]`

const cchOfALine = `# routers
7 @San+Jose,+CA + bb	(1) &1 -> <8> {-3} =gw1.example.net r0
8 @? (2) -> <7> <9> =192.0.2.1! r1
-3 =198.51.100.1 r1
`

func TestMapsOfOtherTools(t *testing.T) {
	for _, tt := range []struct {
		text, format, gateway string
		line                  []Site
	}{
		{gmlOfALine, "GML", "zürich", []Site{"0", "1", "2"}},
		{cchOfALine, "Rocketfuel cch", "San Jose, CA", []Site{"7", "8", "9"}},
		{"Oslo,+Norway1 Bern4 2.5\nBern4 Oslo,+Norway1 2.5\nBern4\tOslo,+Norway3 4\n", "Rocketfuel weights", "Oslo,+Norway1",
			[]Site{"Oslo,+Norway1", "Bern4", "Oslo,+Norway3"}},
		{"graph node\nnode edge 10ms", "list of links", "graph", []Site{"graph", "node", "edge"}},
		{"New York, Boston, 10 Gbps\nBoston, Salem", "list of links", "new york", []Site{"New York", "Boston", "Salem"}},
	} {
		m, err := Parse(tt.text)
		if err != nil {
			t.Errorf("%s: %v", tt.format, err)
			continue
		}
		g, err := m.Graph([]string{tt.gateway})
		if err != nil || m.Format != tt.format || m.Warning(g) != "" || !slices.Equal(g.Around(tt.line[0]), tt.line[1:]) || g.ToOrigin(tt.line[2]) != 3 {
			t.Errorf("%s is read as %+v: %v", tt.format, m, err)
		}
	}
	if _, err := graphOf(gmlOfALine, "None"); err == nil || !strings.Contains(err.Error(), `any of "1", "2"`) {
		t.Errorf("a label of two sites gave %v", err)
	}
}

func TestADisconnectedMapKeepsTheGatewaysPart(t *testing.T) {
	m, _ := Parse("alone alone\na b\nc d\nd e")
	if got := m.DefaultGateway(); got != "a" {
		t.Errorf("the default gateway is %q", got)
	}
	g, err := m.Graph([]string{"d", "a"})
	if err != nil || !slices.Equal(g.Sites(), []Site{"c", "d", "e"}) || !slices.Equal(g.Gateways("c"), []Site{"d"}) {
		t.Fatalf("got %v, %v", g, err)
	}
	if got := m.Warning(g); !strings.Contains(got, `3 of its 6 sites`) || !strings.Contains(got, `"alone", "a", "b"`) {
		t.Errorf("the warning is %q", got)
	}
}

func FuzzParse(f *testing.F)   { fuzzParser(f, Parse, graphMLOfALine, gmlOfALine, cchOfALine, "a b") }
func FuzzGraphML(f *testing.F) { fuzzParser(f, parseGraphML, graphMLOfALine) }
func FuzzGML(f *testing.F)     { fuzzParser(f, parseGML, gmlOfALine) }
func FuzzCCH(f *testing.F)     { fuzzParser(f, parseCCH, cchOfALine) }
func FuzzEdgeList(f *testing.F) {
	fuzzParser(f, parseEdgeList, "source;target\n\"a\";b;1,5\nb c {}\n", "A,+B1 C,+D2 1")
}

func fuzzParser(f *testing.F, parse func(string) (Map, error), seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		m, err := parse(text)
		if err != nil && strings.ContainsFunc(err.Error(), unicode.IsControl) {
			t.Errorf("the message %q has a control character", err)
		}
		if err != nil || len(m.Sites) == 0 {
			return
		}
		for _, link := range m.Links {
			if link.A == "" || !slices.Contains(m.Sites, link.A) || !slices.Contains(m.Sites, link.B) {
				t.Errorf("the link %q joins unknown sites", link)
			}
		}
		if g, err := m.Graph(nil); err == nil && len(g.Around(g.Sites()[0])) != len(g.Sites())-1 {
			t.Error("the graph is disconnected")
		}
	})
}
