// Package trace reads request traces and access logs as servers and people write them.
package trace

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

const (
	// maxPreamble is how many lines, such as a title, may come before the format shows.
	maxPreamble = 20
	maxExamples = 5
	maxSize     = 1 << 40
)

const expected = `expected a CSV trace whose header names a key column (such as "time,key,size"), ` +
	"an access log in the common or combined format, or Cairn's JSON access log; plain or gzip"

// Tally says what became of a trace's lines.
type Tally struct {
	Requests int64
	// Skipped lines are well formed, but not requests that a cache could answer.
	Skipped int64
	Bad     int64
	// Examples has the first few bad lines.
	Examples []BadLine
}

// BadLine is a line that could not be read.
type BadLine struct {
	Number int64
	Err    error
}

func (b BadLine) String() string { return fmt.Sprintf("line %d: %v", b.Number, b.Err) }

func (t *Tally) addBad(number int64, err error) {
	t.Bad++
	if len(t.Examples) < maxExamples {
		t.Examples = append(t.Examples, BadLine{number, err})
	}
}

// A format reads one line. It returns errSkipped for one that is no request.
type format func(line string) (replay.Request, error)

var errSkipped = errors.New("skipped")

// Read calls each for every request of a trace, in order, as it reads. Bad lines are
// counted and passed over. It fails if the format is unknown, or holds no request.
func Read(r io.Reader, each func(replay.Request) error) (Tally, error) {
	var tally Tally
	text, err := decode(r)
	if err != nil {
		return tally, err
	}
	lines := &lineReader{from: bufio.NewReaderSize(text, 256<<10)}
	parse, first, err := detect(lines, &tally)
	if err != nil {
		return tally, err
	}

	for line := first; ; line, err = lines.next() {
		var request replay.Request
		if err == nil {
			request, err = parse(line)
		} else if !errors.Is(err, errLongLine) {
			break
		}
		switch {
		case errors.Is(err, errBlank):
		case errors.Is(err, errSkipped):
			tally.Skipped++
		case err != nil:
			tally.addBad(lines.number, err)
		default:
			tally.Requests++
			request.Size = max(request.Size, 1) // or any number of them would fit
			if err := each(request); err != nil {
				return tally, err
			}
		}
	}

	switch {
	case !errors.Is(err, io.EOF):
		return tally, fmt.Errorf("after line %d: %w", lines.number, err)
	case tally.Requests > 0:
		return tally, nil
	case tally.Bad > 0:
		return tally, fmt.Errorf("it holds no request that can be read; %v", tally.Examples[0])
	}
	return tally, errors.New("it holds no request; of an access log, only GETs that were answered with 200 count")
}

// detect reads up to the first line that shows the format, and returns that line.
func detect(lines *lineReader, tally *Tally) (parse format, line string, err error) {
	var before []int64
	var firstLine string
	for len(before) < maxPreamble {
		line, err = lines.next()
		if err != nil {
			break
		}
		if table, ok := newTable(line); ok {
			return table.parse, line, nil
		}
		for _, read := range []func(string) (logEntry, error){readCommon, readJSON} {
			if _, err := read(line); err == nil {
				for _, number := range before { // a log has no title, but may begin in mid-line
					tally.addBad(number, errNotLog)
				}
				return newLog(read), line, nil
			}
		}
		before = append(before, lines.number)
		if len(before) == 1 {
			firstLine = line
		}
	}
	switch {
	case errors.Is(err, io.EOF) && before == nil:
		return nil, "", errors.New("it is empty; " + expected)
	case err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, errLongLine):
		return nil, "", err
	}
	return nil, "", fmt.Errorf("its format is unknown (it begins %q); %s", clip(firstLine), expected)
}

func clip(text string) string {
	const limit = 60
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return text
}
