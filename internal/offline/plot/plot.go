// Package plot draws line charts as SVG.
package plot

import (
	"cmp"
	"fmt"
	"html"
	"math"
	"slices"
	"strings"
)

// Chart has a logarithmic X axis, with a tick at each X of its data, and a linear Y
// axis from zero.
type Chart struct {
	Title, XLabel, YLabel string
	FormatX, FormatY      func(float64) string
	Series                []Series
}

// Series is one line.
type Series struct {
	Name   string
	Points []Point
}

// Point is a point of a line. X must be positive.
type Point struct{ X, Y float64 }

// The picture, and the frame within it. The legend is to the right of that.
const (
	width, height            = 860.0, 480.0
	left, right, top, bottom = 76.0, 660.0, 52.0, 416.0
	yTicks                   = 5
	labelRoom                = 58 // between two labels of the X axis
)

// SVG returns the chart as a file.
func (c Chart) SVG() []byte {
	var xs []float64
	var highest float64
	for _, s := range c.Series {
		for _, p := range s.Points {
			xs, highest = append(xs, p.X), max(highest, p.Y)
		}
	}
	slices.Sort(xs)
	xs, step := slices.Compact(xs), roundUp(highest/yTicks)
	toY := func(y float64) float64 { return bottom - (bottom-top)*y/(step*yTicks) }
	toX := func(x float64) float64 {
		if len(xs) == 1 {
			return (left + right) / 2
		}
		return left + 20 + (right-left-40)*math.Log(x/xs[0])/math.Log(xs[len(xs)-1]/xs[0])
	}

	var svg strings.Builder
	text := func(x, y float64, attributes, content string) {
		fmt.Fprintf(&svg, `<text x="%.1f" y="%.1f" %s>%s</text>`+"\n", x, y, attributes, escape(content))
	}
	rule := func(x1, y1, x2, y2 float64) {
		fmt.Fprintf(&svg, `<path d="M%.1f %.1fL%.1f %.1f" stroke="#e2e2e2"/>`+"\n", x1, y1, x2, y2)
	}
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %g %g" font-family="sans-serif" font-size="13" fill="#222">`+"\n", width, height)
	svg.WriteString(`<rect width="100%" height="100%" fill="#fff"/>` + "\n")
	text(left, 30, `font-size="16" font-weight="bold"`, c.Title)
	text((left+right)/2, height-18, `text-anchor="middle"`, c.XLabel)
	text(-(top+bottom)/2, 20, `text-anchor="middle" transform="rotate(-90)"`, c.YLabel)
	for i := range yTicks + 1 {
		y := step * float64(i)
		rule(left, toY(y), right, toY(y))
		text(left-8, toY(y)+4, `text-anchor="end"`, c.FormatY(y))
	}
	labelled := math.Inf(-1)
	for _, x := range xs {
		rule(toX(x), top, toX(x), bottom)
		if toX(x)-labelled >= labelRoom {
			text(toX(x), bottom+20, `text-anchor="middle"`, c.FormatX(x))
			labelled = toX(x)
		}
	}

	for i, s := range c.Series {
		colour, dashes := style(i)
		var line, dots strings.Builder
		for _, p := range slices.SortedFunc(slices.Values(s.Points), func(a, b Point) int { return cmp.Compare(a.X, b.X) }) {
			fmt.Fprintf(&line, "%.1f,%.1f ", toX(p.X), toY(p.Y))
			fmt.Fprintf(&dots, `<circle cx="%.1f" cy="%.1f" r="3.5" fill="%s"><title>%s</title></circle>`+"\n",
				toX(p.X), toY(p.Y), colour, escape(s.Name+": "+c.FormatY(p.Y)+" at "+c.FormatX(p.X)))
		}
		y := top + 10 + 22*float64(i)
		for _, points := range []string{line.String(), fmt.Sprintf("%g,%g %g,%g", right+20, y, right+48, y)} {
			fmt.Fprintf(&svg, `<polyline points="%s" fill="none" stroke="%s" stroke-width="2" stroke-dasharray="%s"/>`+"\n", points, colour, dashes)
		}
		svg.WriteString(dots.String())
		text(right+56, y+4, "", s.Name)
	}
	svg.WriteString("</svg>\n")
	return []byte(svg.String())
}

// style cycles through colours that the colour-blind can tell apart, and then dashes.
func style(i int) (colour, dashes string) {
	colours := []string{"#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"}
	return colours[i%len(colours)], []string{"none", "7 4", "2 3"}[i/len(colours)%3]
}

// roundUp returns the least of 1, 2 and 5 times a power of ten that is at least v.
func roundUp(v float64) float64 {
	if v <= 0 {
		return 1.0 / yTicks
	}
	power := math.Pow(10, math.Floor(math.Log10(v)))
	for _, factor := range []float64{1, 2, 5} {
		if v <= factor*power {
			return factor * power
		}
	}
	return 10 * power
}

// escape keeps text as text. XML cannot hold control characters at all.
func escape(text string) string {
	return html.EscapeString(strings.Map(func(r rune) rune {
		if r < ' ' || r == 0xfffe || r == 0xffff {
			return ' '
		}
		return r
	}, text))
}
