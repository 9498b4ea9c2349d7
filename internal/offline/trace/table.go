package trace

import (
	"encoding/csv"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// table is a CSV trace. Its header says which columns matter.
type table struct {
	header          string
	separator       rune
	columns         int
	key, size, cost int // size and cost are -1 if absent
	fields          []string
}

// newTable reports whether line is the header of a trace.
func newTable(line string) (*table, bool) {
	for _, separator := range ",;\t|" {
		t := &table{header: line, separator: separator}
		names, err := t.split(strings.TrimLeft(line, "#"))
		if err != nil {
			continue
		}
		for i, name := range names {
			names[i] = strings.NewReplacer(" ", "", "_", "", "-", "").Replace(strings.ToLower(name))
		}
		find := func(candidates ...string) int {
			for _, candidate := range candidates {
				if i := slices.Index(names, candidate); i >= 0 {
					return i
				}
			}
			return -1
		}
		t.key = find("key", "objectid", "objid", "object", "url", "uri", "path", "id")
		t.size = find("size", "objectsize", "objsize", "bytes", "sizebytes", "size(bytes)", "length")
		t.cost = find("cost")
		t.columns = len(names)
		if t.key >= 0 {
			return t, true
		}
	}
	return nil, false
}

func (t *table) split(line string) (fields []string, err error) {
	if strings.Contains(line, `"`) {
		r := csv.NewReader(strings.NewReader(line))
		r.Comma, r.TrimLeadingSpace = t.separator, t.separator != '\t'
		fields, err = r.Read()
		if err != nil {
			return nil, errors.New("its quotes do not pair up")
		}
	} else {
		t.fields = slices.AppendSeq(t.fields[:0], strings.SplitSeq(line, string(t.separator)))
		fields = t.fields
	}
	for i, field := range fields {
		fields[i] = strings.TrimSpace(field)
	}
	return fields, nil
}

func (t *table) parse(line string) (r replay.Request, err error) {
	fields, err := t.split(line)
	filled := func(field string) bool { return field != "" }
	switch {
	case err != nil:
		return r, err
	case line == t.header || !slices.ContainsFunc(fields, filled):
		return r, errBlank
	case len(fields) <= max(t.key, t.size, t.cost) || slices.ContainsFunc(fields[min(t.columns, len(fields)):], filled):
		return r, fmt.Errorf("it has %d fields, and the header %d", len(fields), t.columns)
	case fields[t.key] == "":
		return r, errors.New("its key is empty")
	}

	r.Key = xxhash.Sum64String(fields[t.key])
	if t.size >= 0 {
		r.Size, err = parseSize(fields[t.size])
		if err != nil {
			return r, err
		}
	}
	if t.cost >= 0 {
		cost, err := strconv.ParseFloat(fields[t.cost], 32)
		if err != nil || !(cost > 0) || math.IsInf(cost, 0) {
			return r, fmt.Errorf("the cost %q is not a positive number such as 2.5", clip(fields[t.cost]))
		}
		r.Cost = float32(cost)
	}
	return r, nil
}

// parseSize takes the zeros and the grouping of digits that spreadsheets add. Only
// a size such as 1.000 may be either, and is refused.
func parseSize(text string) (int64, error) {
	whole := text
	if strings.ContainsFunc(text, isMark) {
		for _, zeros := range []string{".0", ".00", ",0", ",00"} {
			whole = strings.TrimSuffix(whole, zeros)
		}
		groups := strings.FieldsFunc(whole, isMark)
		if len(groups) > 1 && len(groups[0]) <= 3 && whole != groups[0]+".000" &&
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
