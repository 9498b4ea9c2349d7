package topology

import (
	"encoding/xml"
	"fmt"
	"io"
	"strings"
)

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
		// The decoder's message may quote the file.
		return Map{}, fmt.Errorf("it is not valid GraphML: %s", strings.Trim(fmt.Sprintf("%.200q", err), `"`))
	}
	isLabel := map[string]bool{}
	for _, key := range file.Keys {
		isLabel[key.ID] = strings.EqualFold(key.Name, "label")
	}

	m := Map{Format: "GraphML"}
	for _, node := range file.Nodes {
		var label string
		for _, data := range node.Data {
			if isLabel[data.Key] {
				label = data.Value
			}
		}
		if err := m.addNode(node.ID, label); err != nil {
			return Map{}, err
		}
	}
	for _, edge := range file.Edges {
		if err := m.addEdge(Link(edge)); err != nil {
			return Map{}, err
		}
	}
	return m, nil
}
