package topology

import (
	"encoding/csv"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

func parseEdgeList(text string) (m Map, err error) {
	m.Format = "list of links"
	seen, number, columns := map[string]Site{}, 0, 0
	ends := []int{0, 1}
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if strings.Trim(line, ",;\" \t") == "" || strings.HasPrefix(strings.TrimLeft(line, `"`), "#") || strings.HasPrefix(line, "sep=") {
			continue
		}
		fields := splitLink(line)
		if isRocketfuelLink(line) {
			m.Format, fields = "Rocketfuel weights", strings.Fields(line)
		}
		if len(m.Links) == 0 && endColumns(fields) != nil {
			columns, ends = len(fields), endColumns(fields)
			continue
		}
		if len(fields) <= ends[1] || fields[ends[0]] == "" || fields[ends[1]] == "" {
			return m, fmt.Errorf(`line %d: %.60q is not a link; write two sites, as in "paris london" or "New York, Boston"`, number, line)
		}
		if hasThirdName(fields, columns) {
			return m, fmt.Errorf(`line %d: %.60q has more than two names; write each link on its own line, as in "paris london" or `+
				`"New York, Boston", or name the columns in a heading such as "source,target,note"`, number, line)
		}
		a, b := fields[ends[0]], fields[ends[1]]
		for _, name := range []string{a, b} {
			switch other, known := seen[strings.ToLower(name)]; {
			case !known:
				seen[strings.ToLower(name)] = Site(name)
				m.Sites = append(m.Sites, Site(name))
			case other != Site(name):
				return m, fmt.Errorf("line %d: %.40q and %.40q differ only in case; spell them alike, or name them apart", number, name, other)
			}
		}
		m.Links = append(m.Links, Link{Site(a), Site(b)})
		if m.check() != nil {
			break
		}
	}
	return m, nil
}

// splitLink splits a line at its tabs, semicolons or commas, or else at spaces.
func splitLink(line string) []string {
	line, _, _ = strings.Cut(line, " {") // NetworkX writes attributes so
	line, _, _ = strings.Cut(line, " #")
	reader := csv.NewReader(strings.NewReader(line))
	reader.Comma, reader.LazyQuotes = ' ', true
	for _, separator := range ",;\t" {
		if strings.ContainsRune(line, separator) {
			reader.Comma = separator
		}
	}
	reader.TrimLeadingSpace = reader.Comma != '\t'
	fields, _ := reader.Read() // with lazy quotes, any line can be read
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
	return fields
}

// endColumns returns the indexes of the two columns of sites, or nil if fields are not a heading.
func endColumns(fields []string) (ends []int) {
	names := strings.Fields("source target destination from to src dst node1 node2 site1 site2")
	for i, field := range fields {
		if slices.Contains(names, strings.ToLower(field)) {
			ends = append(ends, i)
		}
	}
	if len(ends) < 2 {
		return nil
	}
	return ends[:2]
}

// hasThirdName reports whether the two sites are followed by something other than a weight, and
// other than a column of the heading. It may be another site, or more of a name with spaces in it.
func hasThirdName(fields []string, columns int) bool {
	for _, field := range fields[min(max(columns, 2), len(fields)):] {
		if field != "" {
			return !isWeight(field)
		}
	}
	return false
}

// isWeight reports whether a field is a number, perhaps with a unit such as ms or Gbps.
func isWeight(field string) bool {
	number := strings.TrimRight(strings.ToLower(field), "kmgtbpsuµ/i ")
	_, err := strconv.ParseFloat(strings.ReplaceAll(number, ",", "."), 64)
	return err == nil
}
