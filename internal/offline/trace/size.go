package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const maxSize = 1 << 40

// parseSize reads a size in bytes, also with the ".00" and the grouping of digits that spreadsheets
// add. It refuses a size such as 1.000, which could be either.
func parseSize(text string) (int64, error) {
	whole := text
	if strings.ContainsFunc(text, isMark) {
		whole = trimZeroFraction(whole)
		groups := strings.FieldsFunc(whole, isMark)
		if len(groups) > 1 && len(groups[0]) <= 3 && groups[0] != "0" && whole != groups[0]+".000" &&
			!slices.ContainsFunc(groups[1:], func(group string) bool { return len(group) != 3 }) {
			whole = strings.Join(groups, "")
		}
	}
	size, err := strconv.ParseUint(whole, 10, 64)
	if err != nil || size > maxSize {
		return 0, fmt.Errorf("the size %q is not a whole number of bytes in plain digits, up to 1 TiB", clip(text))
	}
	return int64(size), nil
}

func isMark(r rune) bool { return strings.ContainsRune(",.' \u00a0\u202f", r) }

func trimZeroFraction(number string) string {
	for _, zeros := range []string{".0", ".00", ",0", ",00"} {
		number = strings.TrimSuffix(number, zeros)
	}
	return number
}
