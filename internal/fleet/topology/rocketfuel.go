package topology

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// isRocketfuelLink reports whether a line is of weights.intra or latencies.intra. Their names
// hold commas, and a plus for each space: "San+Jose,+CA4062 Anaheim,+CA4101 2.5".
func isRocketfuelLink(line string) bool {
	fields := strings.Fields(line)
	if len(fields) < 2 || strings.ContainsAny(line, `;"`) || strings.HasSuffix(fields[0], ",") {
		return false
	}
	hasPlace := func(name string) bool { return strings.Contains(strings.Trim(name, ","), ",") }
	return strings.Contains(line, ",+") || len(fields) == 3 && hasPlace(fields[0]) && hasPlace(fields[1]) && isWeight(fields[2])
}

func isCCH(text string) bool {
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); !isPassedOver(fields) {
			return isRouter(fields)
		}
	}
	return false
}

// isPassedOver reports whether a line is blank, a comment, or a router of another network.
func isPassedOver(fields []string) bool {
	return len(fields) == 0 || fields[0][0] == '#' || len(fields) > 1 && fields[0][0] == '-' && fields[1][0] == '='
}

func isRouter(fields []string) bool {
	return len(fields) > 2 && isNumber(fields[0]) && fields[1][0] == '@' && slices.Contains(fields, "->")
}

func isNumber(text string) bool {
	_, err := strconv.ParseUint(text, 10, 64)
	return err == nil
}

// parseCCH reads Rocketfuel's maps of routers. Each is a site, labelled with its place. Links to
// other networks, which stand in braces, are left out.
//
//	id @place [+] [bb] (count) [&count] -> <id> <id> {-id} =name rN
func parseCCH(text string) (Map, error) {
	m := Map{Format: "Rocketfuel cch"}
	var edges []Link
	number := 0
	for line := range strings.Lines(text) {
		number++
		fields := strings.Fields(line)
		if isPassedOver(fields) {
			continue
		}
		if !isRouter(fields) {
			return Map{}, fmt.Errorf(`line %d: %.60q is not a router, such as "1 @Oslo (1) -> <2> =name r0"`, number, strings.TrimSpace(line))
		}
		if err := m.addNode(Site(fields[0]), strings.ReplaceAll(fields[1][1:], "+", " ")); err != nil {
			return Map{}, fmt.Errorf("line %d: %w", number, err)
		}
		for _, field := range fields[slices.Index(fields, "->")+1:] {
			if field[0] != '<' {
				continue
			}
			id, closed := strings.CutSuffix(field[1:], ">")
			if !closed || !isNumber(id) {
				return Map{}, fmt.Errorf("line %d: %.40q is not a neighbour, such as <2>", number, field)
			}
			edges = append(edges, Link{Site(fields[0]), Site(id)})
		}
	}
	// A map that was cut to a radius names neighbours that have no line of their own.
	for _, edge := range edges {
		if _, known := m.Labels[edge.B]; !known {
			m.Sites, m.Labels[edge.B] = append(m.Sites, edge.B), ""
		}
	}
	m.Links = edges
	return m, nil
}
