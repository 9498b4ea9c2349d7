// Package trace reads request traces and access logs as servers and people write them.
//
// A file is unpacked (unpack.go) and cut into lines (lines.go). The parser (parser.go) finds
// the format of each line, which turns it into an entry. Entries that a cache could answer
// become records (entry.go), and those of several files are merged by time (merge.go).
package trace

import (
	"errors"
	"fmt"
	"io"

	"github.com/cairnproxy/cairn/internal/offline/replay"
)

// Source is a file to read. Only one is open at a time.
type Source struct {
	Name string
	Open func() (io.ReadCloser, error)
}

// Order says how the requests of several files were put together.
type Order string

// The orders. In both, the lines of one file stay in their own order.
const (
	AsGiven Order = "as-given"
	ByTime  Order = "by-time"
)

// Read calls each for every request of a trace, in order, as it reads. Bad lines are
// counted and passed over. It fails if the format is unknown, or holds no request.
func Read(r io.Reader, each func(replay.Request) error) (Tally, error) {
	return readOne(r, nil, each)
}

func readOne(r io.Reader, chosen Columns, each func(replay.Request) error) (tally Tally, err error) {
	out := newOutput(each)
	err = scan(r, chosen, newKeyer(chosen), &tally, func(r record) error { return out.add(r, &tally) })
	if err == nil && tally.Requests == 0 {
		err = tally.whyEmpty()
	}
	return tally, err
}

// ReadAll is [Read] for one or more files, and returns a tally for each. Files are merged by
// time if all have times. One that holds no request, such as a log that was just rotated,
// gets a warning. chosen overrides the columns that would be found by their names.
func ReadAll(sources []Source, chosen Columns, each func(replay.Request) error) ([]Tally, Order, error) {
	tallies := make([]Tally, len(sources))
	if len(sources) == 1 {
		return tallies, AsGiven, sources[0].use(func(r io.Reader) (err error) {
			tallies[0], err = readOne(r, chosen, each)
			return err
		})
	}

	staged, err := newMerger()
	if err != nil {
		return nil, "", err
	}
	defer staged.close()
	keys, order := newKeyer(chosen), ByTime
	for i, source := range sources {
		staged.startFile()
		err := source.use(func(r io.Reader) error { return scan(r, chosen, keys, &tallies[i], staged.add) })
		if err != nil {
			return nil, "", err
		}
		if tallies[i].lacksTimes {
			order = AsGiven
			tallies[i].warn("it has no times that can be read, so the files are taken in the order given")
		}
	}

	warnOfMixedHosts(sources, tallies)

	out := newOutput(each)
	err = staged.merge(order, func(file int, r record) error { return out.add(r, &tallies[file]) })
	if err != nil {
		return nil, "", err
	}
	var requests int64
	for i := range tallies {
		requests += tallies[i].Requests
		if tallies[i].Requests == 0 {
			tallies[i].warn("%v", tallies[i].whyEmpty())
		}
	}
	if requests == 0 {
		return nil, "", fmt.Errorf("none of the files holds a request; %s: %w", sources[0].Name, tallies[0].whyEmpty())
	}
	return tallies, order, nil
}

func (s Source) use(read func(io.Reader) error) error {
	file, err := s.Open()
	if err != nil {
		return err
	}
	defer file.Close()
	if err := read(file); err != nil {
		return fmt.Errorf("%s: %w", s.Name, err)
	}
	return nil
}

// scan calls each for the records of one file.
func scan(r io.Reader, chosen Columns, keys *keyer, tally *Tally, each func(record) error) error {
	file, err := unpack(r)
	if err != nil {
		return err
	}
	defer file.close()
	tally.Compression = file.compression
	if isOracleGeneral(file.start) {
		return scanOracleGeneral(file.content, tally, each)
	}

	lines := newLineReader(file.content, file.start)
	entries := sizer{parser: newParser(lines, chosen, tally)}
	var checks sanity
	var times clock
	for {
		e, err := entries.next()
		if errors.Is(err, io.EOF) {
			return checks.conclude(tally, keys)
		}
		if err != nil {
			return err
		}
		if err := e.choose(chosen); err != nil {
			return err
		}
		r := keys.record(&e)
		var timed bool
		r.time, timed = times.read(e.date, e.time)
		tally.addLayout(e.layout)
		checks.observe(&e, r.time, timed)
		if err := each(r); err != nil {
			return err
		}
	}
}
