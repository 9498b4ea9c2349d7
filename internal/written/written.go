package config

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// parseDuration reads Go's spans of time, and before them the days, weeks and years
// of nginx and Varnish: 7d, 1w, 1d12h.
func parseDuration(text string) (time.Duration, error) {
	written := strings.Join(strings.Fields(text), "")
	if strings.HasSuffix(written, "M") {
		return 0, fmt.Errorf("%q is ambiguous: write minutes with a small m, and months in days, as in 30d", text)
	}
	hoursIn := map[byte]float64{'d': 24, 'w': 7 * 24, 'y': 365 * 24}
	written = regexp.MustCompile(`[0-9.]+[dwy]`).ReplaceAllStringFunc(strings.ToLower(written), func(span string) string {
		count, err := strconv.ParseFloat(span[:len(span)-1], 64)
		if err != nil {
			return span
		}
		return strconv.FormatFloat(count*hoursIn[span[len(span)-1]], 'f', -1, 64) + "h"
	})
	span, err := time.ParseDuration(written)
	if err != nil {
		return 0, fmt.Errorf("%q is not a span of time: write it like 500ms, 30s, 5m, 24h or 7d", text)
	}
	return span, nil
}
