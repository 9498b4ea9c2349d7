package topology

import (
	"encoding/csv"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// Parse reads GraphML, or a list of links with two sites on each line. Directions and
// weights are ignored.
func Parse(text string) (Map, error) {
	parse := parseEdgeList
	if strings.HasPrefix(strings.TrimSpace(text), "<") {
		parse = parseGraphML
	}
	m, err := parse(text)
	if err == nil && len(m.Sites) == 0 {
		err = errors.New(`it has no sites; give GraphML, or a line such as "paris london" for each link`)
	}
	return m, errors.Join(err, m.check())
}

type graphML struct {
	XMLName xml.Name `xml:"graphml"`
	Keys    []struct {
		ID   string `xml:"id,attr"`
		Name string `xml:"attr.name,attr"`
	} `xml:"key"`
	Nodes []struct {
		ID   Site `xml:"id,attr"`
		Data []struct {
			Key   string `xml:"key,attr"`
			Value string `xml:",chardata"`
		} `xml:"data"`
	} `xml:"graph>node"`
	Edges []struct {
		A Site `xml:"source,attr"`
		B Site `xml:"target,attr"`
	} `xml:"graph>edge"`
}

func parseGraphML(text string) (Map, error) {
	decoder := xml.NewDecoder(strings.NewReader(text))
	// The text is decoded already, whatever encoding it says that it has.
	decoder.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	var file graphML
	if err := decoder.Decode(&file); err != nil {
		return Map{}, fmt.Errorf("it is not valid GraphML: %w", err)
	}
	isLabel := map[string]bool{}
	for _, key := range file.Keys {
		isLabel[key.ID] = strings.EqualFold(key.Name, "label")
	}

	m := Map{Labels: map[Site]string{}}
	for _, node := range file.Nodes {
		if _, twice := m.Labels[node.ID]; twice || node.ID == "" {
			return Map{}, fmt.Errorf("each node needs an ID of its own, and one has %.40q", node.ID)
		}
		m.Sites, m.Labels[node.ID] = append(m.Sites, node.ID), ""
		for _, data := range node.Data {
			if isLabel[data.Key] {
				m.Labels[node.ID] = strings.TrimSpace(data.Value)
			}
		}
	}
	for _, edge := range file.Edges {
		for _, end := range []Site{edge.A, edge.B} {
			if _, known := m.Labels[end]; !known {
				return Map{}, fmt.Errorf("the edge from %.40q to %.40q ends at %.40q, which is not a node", edge.A, edge.B, end)
			}
		}
		m.Links = append(m.Links, Link(edge))
	}
	return m, nil
}

func parseEdgeList(text string) (m Map, err error) {
	seen, number := map[string]Site{}, 0
	for line := range strings.Lines(text) {
		number++
		line = strings.TrimSpace(line)
		if strings.Trim(line, ",;\" \t") == "" || strings.HasPrefix(strings.TrimLeft(line, `"`), "#") || strings.HasPrefix(line, "sep=") {
			continue
		}
		fields, bySpaces := splitLink(line)
		if len(m.Links) == 0 && isHeading(fields) {
			continue
		}
		if len(fields) < 2 || fields[0] == "" || fields[1] == "" || (bySpaces && len(fields) > 2 && !isAttribute(fields[2])) {
			return m, fmt.Errorf(`line %d: %.60q is not a link; write two sites, as in "paris london" or "New York, Boston"`, number, line)
		}
		for _, name := range fields[:2] {
			switch other, known := seen[strings.ToLower(name)]; {
			case !known:
				seen[strings.ToLower(name)], m.Sites = Site(name), append(m.Sites, Site(name))
			case other != Site(name):
				return m, fmt.Errorf("line %d: %.40q and %.40q differ only in case; spell them alike, or name them apart", number, name, other)
			}
		}
		m.Links = append(m.Links, Link{Site(fields[0]), Site(fields[1])})
		if m.check() != nil {
			break
		}
	}
	return m, nil
}

// splitLink splits a line at its tabs, semicolons or commas, or else at spaces.
func splitLink(line string) (fields []string, bySpaces bool) {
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
	fields, _ = reader.Read() // with lazy quotes, any line can be read
	for i := range fields {
		fields[i] = strings.TrimSpace(fields[i])
	}
	return fields, reader.Comma == ' '
}

func isHeading(fields []string) bool {
	isColumn := func(name string) bool {
		return slices.Contains(strings.Fields("source target destination from to src dst node1 node2 site1 site2"), strings.ToLower(name))
	}
	return len(fields) >= 2 && isColumn(fields[0]) && isColumn(fields[1])
}

// isAttribute reports whether a third field is a weight or the like, and not more of a
// name that has spaces in it.
func isAttribute(field string) bool {
	_, err := strconv.ParseFloat(strings.ReplaceAll(field, ",", "."), 64)
	return err == nil || field == ""
}
