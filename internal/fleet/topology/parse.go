package topology

import (
	"errors"
	"strings"
)

// Parse reads GraphML, GML, a Rocketfuel map, or a list of links with two sites on each line.
// Directions and weights are ignored.
func Parse(text string) (Map, error) {
	parse := parseEdgeList
	switch {
	case strings.HasPrefix(strings.TrimSpace(text), "<"):
		parse = parseGraphML
	case isGML(text):
		parse = parseGML
	case isCCH(text):
		parse = parseCCH
	}
	m, err := parse(text)
	if err == nil && len(m.Sites) == 0 {
		err = errors.New(`it has no sites; give GraphML, GML, a Rocketfuel map, or a line such as "paris london" for each link`)
	}
	return m, errors.Join(err, m.check())
}
