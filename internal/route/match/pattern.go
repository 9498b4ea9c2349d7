package match

import (
	"strings"

	"github.com/cairnproxy/cairn/internal/http/message"
)

// Pattern is text in which * stands for any run of characters. It is the parts between the stars.
type Pattern []string

// NewPattern returns the pattern that text spells.
func NewPattern(text string) Pattern { return strings.Split(text, "*") }

// Matches reports whether the whole of text fits. It never backtracks: the earliest place of
// each part leaves the most room for the rest.
func (p Pattern) Matches(text string) bool {
	first, last := p[0], p[len(p)-1]
	if len(p) == 1 {
		return text == first
	}
	if len(text) < len(first)+len(last) || !strings.HasPrefix(text, first) || !strings.HasSuffix(text, last) {
		return false
	}
	text = text[len(first) : len(text)-len(last)]
	for _, part := range p[1 : len(p)-1] {
		_, rest, found := strings.Cut(text, part)
		if !found {
			return false
		}
		text = rest
	}
	return true
}

// matchesFold is Matches without regard to case, for a pattern in lower case.
func (p Pattern) matchesFold(text string) bool {
	if len(p) == 1 {
		return message.SameName(text, p[0])
	}
	return p.Matches(strings.ToLower(text))
}

// Patterns are alternatives.
type Patterns []Pattern

// NewPatterns returns the patterns that texts spell.
func NewPatterns(texts []string) (patterns Patterns) {
	for _, text := range texts {
		patterns = append(patterns, NewPattern(text))
	}
	return patterns
}

// Matches reports whether text fits any.
func (ps Patterns) Matches(text string) bool {
	for _, p := range ps {
		if p.Matches(text) {
			return true
		}
	}
	return false
}
