package purgereq

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/naming"
)

// Applications write patterns for Varnish's regular expressions, but those that they generate are
// only lists of literals. This file reads such lists, and refuses everything else.

func isMatchAll(pattern string) bool {
	return slices.Contains([]string{".*", "^.*", ".*$", "^.*$", ".+", "."}, pattern)
}

// literals returns the alternatives of a pattern for tags, in any of the forms
//
//	A|B    ((^|,)A(,|$))|((^|,)B(,|$))    (^|,)(A|B)(,|$)    (A|B)($|\,)    (^|\s)A(\s|$)
func literals(pattern string) (found []string, _ error) {
	const maxDepth = 8
	var add func(pattern string, depth int) error
	add = func(pattern string, depth int) error {
		for _, alternative := range alternatives(pattern) {
			alternative = withoutBounds(alternative)
			if inner, isGroup := ungroup(alternative); isGroup && depth < maxDepth {
				if err := add(inner, depth+1); err != nil {
					return err
				}
				continue
			}
			text, err := literal(alternative)
			if err != nil {
				return err
			}
			if text == "" {
				return errors.New("one of its alternatives is empty")
			}
			found = append(found, text)
		}
		return nil
	}
	err := add(pattern, 0)
	return found, err
}

// alternatives splits a pattern at each | that is neither escaped nor in a group.
func alternatives(pattern string) (parts []string) {
	start, depth := 0, 0
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\':
			i++
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == '|' && depth == 0:
			parts, start = append(parts, pattern[start:i]), i+1
		}
	}
	return append(parts, pattern[start:])
}

// withoutBounds strips the anchors and separators that make a pattern match whole tags. Cairn only
// ever matches whole tags.
func withoutBounds(pattern string) string {
	for _, bound := range []string{`(^|,)`, `(^|\,)`, `(,|^)`, `(^|\s)`, `(^| )`, `\b`, `^`} {
		pattern = strings.TrimPrefix(pattern, bound)
	}
	for _, bound := range []string{`(,|$)`, `(\,|$)`, `($|,)`, `($|\,)`, `(,.+)?$`, `(\s|$)`, `( |$)`, `\b`, `$`} {
		if rest, found := strings.CutSuffix(pattern, bound); found && !endsInEscape(rest) {
			pattern = rest
		}
	}
	return pattern
}

func endsInEscape(pattern string) bool {
	return (len(pattern)-len(strings.TrimRight(pattern, `\`)))%2 == 1
}

// ungroup returns what is within the parentheses that enclose a pattern, if some do.
func ungroup(pattern string) (string, bool) {
	if !strings.HasPrefix(pattern, "(") || !strings.HasSuffix(pattern, ")") {
		return "", false
	}
	// If the first is closed before the end, what is left is no literal, and is refused.
	return strings.TrimPrefix(pattern[1:len(pattern)-1], "?:"), true
}

// literal returns the one text that a pattern matches. A dot counts as itself: Magento and others
// leave it unescaped.
func literal(pattern string) (string, error) {
	var text []byte
	for i := 0; i < len(pattern); i++ {
		c := pattern[i]
		switch {
		case c == '\\' && i+1 < len(pattern) && !isAlphanumeric(pattern[i+1]):
			i++
			c = pattern[i]
		case strings.IndexByte(`\^$*+?()[]{}|`, c) >= 0:
			return "", fmt.Errorf("it uses %c as a regular expression does, and Cairn takes only lists of literal tags, and prefixes of URLs", c)
		}
		text = append(text, c)
	}
	return string(text), nil
}

func isAlphanumeric(c byte) bool { return c-'0' <= 9 || (c|0x20)-'a' <= 'z'-'a' }

// paths returns what a pattern for URLs selects. Each alternative is read from the start of the path.
func paths(pattern string) (found []Path, _ error) {
	if isMatchAll(pattern) {
		return []Path{{Start: "/"}}, nil
	}
	for _, alternative := range alternatives(pattern) {
		alternative, exact := strings.TrimPrefix(alternative, "^"), false
		if rest, ends := strings.CutSuffix(alternative, "$"); ends && !endsInEscape(rest) {
			alternative, exact = rest, true
		}
		if inner, isGroup := ungroup(alternative); isGroup && !strings.ContainsAny(inner, "()") {
			for _, each := range alternatives(inner) {
				found = append(found, Path{each, exact})
			}
		} else {
			found = append(found, Path{alternative, exact})
		}
	}
	for i, p := range found {
		if rest, open := strings.CutSuffix(p.Start, ".*"); open && !endsInEscape(rest) {
			p.Start, p.Exact = rest, false
		}
		start, err := literal(p.Start)
		if err != nil {
			return nil, err
		}
		if _, err := naming.AppendResource(nil, "http", "any", start); err != nil {
			return nil, err
		}
		found[i] = Path{start, p.Exact}
	}
	return found, nil
}
