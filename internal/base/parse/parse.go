// Package parse reads the values of settings, alike for flags and for the file.
package parse

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Duration reads Go's spans of time, and before them the days, weeks and years
// of nginx and Varnish: 7d, 1w, 1d12h.
func Duration(text string) (time.Duration, error) {
	spelt := strings.Join(strings.Fields(text), "")
	if strings.HasSuffix(spelt, "M") {
		return 0, fmt.Errorf("%q is ambiguous: write minutes with a small m, and months in days, as in 30d", text)
	}
	hoursIn := map[byte]float64{'d': 24, 'w': 7 * 24, 'y': 365 * 24}
	spelt = regexp.MustCompile(`[0-9.]+[dwy]`).ReplaceAllStringFunc(strings.ToLower(spelt), func(span string) string {
		count, err := strconv.ParseFloat(span[:len(span)-1], 64)
		if err != nil {
			return span
		}
		return strconv.FormatFloat(count*hoursIn[span[len(span)-1]], 'f', -1, 64) + "h"
	})
	span, err := time.ParseDuration(spelt)
	if err != nil {
		return 0, fmt.Errorf("%q is not a span of time: write it like 500ms, 30s, 5m, 24h or 7d", text)
	}
	return span, nil
}

// Switch reads true or false, in any of their usual words.
func Switch(text string) (bool, error) {
	word := slices.Index([]string{"false", "true", "no", "yes", "off", "on", "0", "1"}, strings.ToLower(text))
	if word < 0 {
		return false, fmt.Errorf("%q is neither true nor false", text)
	}
	return word%2 == 1, nil
}

// LooksSecret reports whether the value of a setting or a header field of this name should not be shown.
func LooksSecret(name string) bool {
	name = strings.ToLower(name)
	return !strings.HasSuffix(name, "-file") && slices.ContainsFunc([]string{"secret", "token", "auth", "key", "cookie", "password", "signature"},
		func(word string) bool { return strings.Contains(name, word) })
}

// List returns the items of a list with commas, trimmed. An empty list has one empty item.
func List(text string) []string {
	items := strings.Split(text, ",")
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	return items
}
