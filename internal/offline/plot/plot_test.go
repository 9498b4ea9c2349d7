package plot

import (
	"encoding/xml"
	"fmt"
	"slices"
	"testing"
)

func TestChartIsXMLWithItsTextAsTextAndItsPointsInPlace(t *testing.T) {
	format := func(v float64) string { return fmt.Sprint(v) }
	chart := Chart{Title: "<script>\x01&", FormatX: format, FormatY: format, Series: []Series{{"a", []Point{{100, 0}, {1, 5}, {10, 2.5}}}}}
	var svg struct {
		Texts []string `xml:"text"`
		Dots  []struct {
			X float64 `xml:"cx,attr"`
			Y float64 `xml:"cy,attr"`
		} `xml:"circle"`
	}
	if err := xml.Unmarshal(chart.SVG(), &svg); err != nil {
		t.Fatal(err)
	}
	if !slices.Contains(svg.Texts, "<script> &") {
		t.Errorf("the texts are %q", svg.Texts)
	}
	if d := svg.Dots; len(d) != 3 || d[0].Y != top || d[2].Y != bottom || d[1].X != (left+right)/2 || d[1].Y != (top+bottom)/2 {
		t.Errorf("the points are at %v", d)
	}
}
