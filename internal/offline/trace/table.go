package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"slices"
	"strings"
)

var errNewHeader = errors.New("it looks like a header, but names no key column")

// table is a CSV or TSV file. Its header says which columns matter.
type table struct {
	separator rune
	width     int
	columns   *binding
	words     *vocabulary
	fields    []string
}

// newTable returns nil if line is not a header. Of the separators, it takes the one that gives
// the most known names.
func newTable(line string, chosen Columns) (best *table, err error) {
	const maxHeader = 16 << 10
	if len(line) > maxHeader || !strings.ContainsFunc(line, isLetter) {
		return nil, nil
	}
	words, most := newVocabulary(chosen), 0
	for _, separator := range ",;\t| " {
		t := &table{separator: separator, words: words}
		names, splitErr := t.split(strings.TrimLeft(line, "# "))
		if splitErr != nil || separator == ' ' && most > 0 {
			continue
		}
		known, filled := t.countNames(names)
		columns, bindErr := bind(tableFormat(separator, names), names, words)
		// A title or a comment may mention a URL or a time, so it must be mostly known names.
		mayBeProse := separator == ' ' || strings.HasPrefix(line, "# ")
		if known <= most || mayBeProse && (known < 2 || known*2 < filled) {
			continue
		}
		if columns.has(Key) || bindErr != nil && known > 1 {
			t.width, t.columns = len(names), columns
			best, most, err = t, known, bindErr
		}
	}
	if err != nil {
		return nil, err
	}
	return best, nil
}

// countNames counts the known names, and those that are not empty.
func (t *table) countNames(names []string) (known, filled int) {
	guessed := 0
	for _, name := range names {
		switch m, found := t.words.lookUp(name); {
		case name == "":
			continue
		case strings.Contains(name, "/"), isDecimal(name) && len(name) > 1: // these are data
			return 0, len(names)
		case found && m.rank == guessedRank:
			guessed++
		case found:
			known++
		}
		filled++
	}
	if known+guessed > 1 || guessed == 1 && filled > 1 {
		known += guessed
	}
	return known, filled
}

func tableFormat(separator rune, names []string) string {
	has := func(name string) bool {
		return slices.ContainsFunc(names, func(n string) bool { return normalise(n) == name })
	}
	switch {
	case has("relativeunix"), has("hashedhostandpath"):
		return "Wikimedia CDN trace"
	case has("cachekey") && has("optype"):
		return "Meta CDN trace"
	case has("nextaccessvtime"):
		return "libCacheSim text"
	case separator == '\t':
		return "TSV"
	case separator == ' ':
		return "table with spaces"
	}
	return "CSV"
}

func (t *table) split(line string) (fields []string, err error) {
	switch {
	case t.separator == ' ':
		t.fields = appendWords(t.fields[:0], line)
		return t.fields, nil
	case strings.HasPrefix(line, `"`) || strings.Contains(line, `"`) && (t.separator != '\t' || strings.Contains(line, "\t\"")):
		r := csv.NewReader(strings.NewReader(line))
		r.Comma, r.TrimLeadingSpace = t.separator, t.separator != '\t'
		fields, err = r.Read()
		if err != nil {
			return nil, errors.New("its quotes do not pair up")
		}
	default:
		t.fields = slices.AppendSeq(t.fields[:0], strings.SplitSeq(line, string(t.separator)))
		fields = t.fields
	}
	for i, field := range fields {
		fields[i] = strings.TrimSpace(field)
	}
	return fields, nil
}

func (t *table) parse(line string) (entry, error) {
	fields, err := t.split(line)
	filled := func(field string) bool { return field != "" }
	switch {
	case err != nil:
		return entry{}, err
	case !slices.ContainsFunc(fields, filled):
		return entry{}, errBlank
	case t.isHeader(line, fields):
		return entry{}, errNewHeader
	case len(fields) < t.columns.width() || slices.ContainsFunc(fields[min(t.width, len(fields)):], filled):
		return entry{}, fmt.Errorf("it has %d fields, and the header %d", len(fields), t.width)
	}
	return t.columns.read(fields)
}

// isHeader finds the header of a second file that was joined to the first, whose columns may differ.
func (t *table) isHeader(line string, fields []string) bool {
	key := t.columns.first(Key)
	if key.index < len(fields) && strings.TrimLeft(fields[key.index], "# ") == key.name {
		return true
	}
	if t.width == 1 || strings.ContainsFunc(line, isDigit) {
		return false
	}
	known, _ := t.countNames(fields)
	return known > 1
}
