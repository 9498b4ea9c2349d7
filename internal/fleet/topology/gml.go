package topology

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"strings"
)

// GML is a list of keys and values. A value is a number, a string in quotes, or another list in brackets.

// isGML reports whether the list "graph" follows a few plain pairs, such as Creator and Version.
func isGML(text string) bool {
	s := &gmlScanner{text: text}
	for range 16 {
		key, value := s.token(), s.token()
		if value == "[" {
			return strings.EqualFold(key, "graph")
		}
	}
	return false
}

func parseGML(text string) (Map, error) {
	s, m := &gmlScanner{text: text, line: 1}, Map{Format: "GML"}
	var edges []Link
	graphs := 0
	s.list(false, func(key, value string) {
		if key != "graph" || value != "[" {
			s.skip(value)
			return
		}
		graphs++
		if graphs > 1 {
			s.fail(errors.New("a second graph begins; keep one in the file"))
		}
		s.list(true, func(key, value string) {
			switch {
			case key == "node" && value == "[":
				id, label := s.pair("id", "label")
				s.fail(m.addNode(Site(id), label))
			case key == "edge" && value == "[":
				source, target := s.pair("source", "target")
				edges = append(edges, Link{Site(source), Site(target)})
			default:
				s.skip(value)
			}
		})
	})
	// An edge may come before its nodes.
	for _, edge := range edges {
		s.err = cmp.Or(s.err, m.addEdge(edge))
		if s.err != nil {
			break
		}
	}
	if s.err != nil {
		return Map{}, fmt.Errorf("it is not valid GML: %w", s.err)
	}
	return m, nil
}

// gmlScanner keeps its first error, and has no more tokens after it.
type gmlScanner struct {
	text string
	line int
	err  error
}

func (s *gmlScanner) fail(err error) {
	if err != nil && s.err == nil {
		s.text, s.err = "", fmt.Errorf("line %d: %w", s.line, err)
	}
}

func (s *gmlScanner) take(n int) string {
	taken := s.text[:n]
	s.text, s.line = s.text[n:], s.line+strings.Count(taken, "\n")
	return taken
}

// token returns a bracket, a word, a string with its quotes, or "" at the end.
func (s *gmlScanner) token() string {
	const spaces = " \t\r\n\u00a0"
	upTo := func(stops string) int {
		if i := strings.IndexAny(s.text, stops); i >= 0 {
			return i
		}
		return len(s.text)
	}
	for {
		s.take(len(s.text) - len(strings.TrimLeft(s.text, spaces)))
		if s.text == "" {
			return ""
		}
		switch s.text[0] {
		case '#':
			s.take(upTo("\n"))
		case '[', ']':
			return s.take(1)
		case '"':
			if end := strings.IndexByte(s.text[1:], '"'); end >= 0 {
				return s.take(end + 2)
			}
			s.fail(errors.New("a quote is not closed"))
		default:
			return s.take(upTo(spaces + `[]"`))
		}
	}
}

// list calls each for the pairs of a list, with the key in lower case. If the value is "[", each
// must read that list to its end.
func (s *gmlScanner) list(bracketed bool, each func(key, value string)) {
	for {
		switch key := s.token(); {
		case key == "" && bracketed:
			s.fail(errors.New("a [ is not closed"))
			return
		case key == "" || key == "]" && bracketed:
			return
		case key == "]":
			s.fail(errors.New("a ] closes nothing"))
		case key == "[" || key[0] == '"':
			s.fail(fmt.Errorf("%.40q stands where a key should", key))
		default:
			if value := s.token(); value == "" || value == "]" {
				s.fail(fmt.Errorf("%.40q has no value", key))
			} else {
				each(strings.ToLower(key), value)
			}
		}
	}
}

// pair reads a list, and returns the values of two of its keys. Lists within it, such as graphics,
// have keys of the same names, which do not count.
func (s *gmlScanner) pair(firstKey, secondKey string) (first, second string) {
	s.list(true, func(key, value string) {
		switch {
		case value == "[":
			s.skip(value)
		case key == firstKey:
			first = html.UnescapeString(strings.Trim(value, `"`))
		case key == secondKey:
			second = html.UnescapeString(strings.Trim(value, `"`))
		}
	})
	return first, second
}

// skip passes over the list that a value opens, if it opens one.
func (s *gmlScanner) skip(value string) {
	for depth := 1; value == "[" && depth > 0; {
		switch s.token() {
		case "[":
			depth++
		case "]":
			depth--
		case "":
			s.fail(errors.New("a [ is not closed"))
			return
		}
	}
}
