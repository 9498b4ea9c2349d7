package trace

import (
	"fmt"
	"slices"
	"strings"
)

func isW3CDirective(line string) bool {
	if !strings.HasPrefix(line, "#") {
		return false
	}
	name, _, found := strings.Cut(line[1:], ":")
	return found && slices.Contains([]string{"fields", "version", "software", "date", "start-date", "end-date", "remark"},
		strings.ToLower(strings.TrimSpace(name)))
}

// newW3C returns the format of the lines that follow a #Fields directive, and nil for any other
// directive. IIS writes a new one whenever it restarts, and the fields may then change.
func newW3C(directive string, chosen Columns) (format, error) {
	name, list, _ := strings.Cut(directive[1:], ":")
	if !strings.EqualFold(strings.TrimSpace(name), "fields") {
		return nil, nil
	}
	names := strings.FieldsFunc(list, func(r rune) bool { return strings.ContainsRune(" \t,;|", r) })
	columns, err := bind("W3C log", names, newVocabulary(chosen))
	if err != nil {
		return nil, err
	}
	if !columns.has(Key) {
		return nil, headerError("its #Fields name no URL, such as cs-uri-stem")
	}

	rows := &table{separator: '\t'}
	for _, separator := range ",;|" { // it has been through a spreadsheet
		if strings.ContainsRune(list, separator) {
			rows.separator = separator
		}
	}
	var words []string
	return func(line string) (entry, error) {
		var values []string
		if strings.ContainsRune(line, rows.separator) {
			values, _ = rows.split(line) // a failure shows in their number
		}
		if len(values) != len(names) {
			words = appendWords(words[:0], line)
			values = words
		}
		if len(values) != len(names) {
			return entry{}, fmt.Errorf("it has %d fields, and #Fields names %d", len(values), len(names))
		}
		return columns.read(values)
	}, nil
}
