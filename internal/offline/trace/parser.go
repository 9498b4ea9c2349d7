package trace

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

const (
	// maxPreamble is how many lines may be unreadable before any format shows.
	maxPreamble = 10_000
	// maxTitle is how many lines above a table's header are taken for a title.
	maxTitle = 20
)

const expected = `expected a CSV trace whose header names a key column (such as "time,key,size"), ` +
	"an access log (common, combined, JSON lines, W3C, Squid, HAProxy or AWS load balancer), " +
	"or a trace of webcachesim or libCacheSim"

// A format reads one line. It returns errSkipped for one that is no request, errBlank for one
// that holds no data, and errNotLog for one of another format.
type format func(line string) (entry, error)

// parser finds the format of each line, because logs are joined and begin in mid-line.
type parser struct {
	lines  *lineReader
	chosen Columns
	tally  *Tally

	rows      format   // the format that the last header announced, or nil
	logs      []format // formats that need no header; the last to match comes first
	known     bool     // some line has shown a format
	firstLine string
}

func newParser(lines *lineReader, chosen Columns, tally *Tally) *parser {
	return &parser{lines: lines, chosen: chosen, tally: tally,
		logs: []format{newJSONLog(chosen).parse, parseHAProxy, parseELB, parseSquid, parseCommon}}
}

// next returns the next entry, or io.EOF. It counts the lines that it passes over.
func (p *parser) next() (entry, error) {
	for {
		line, err := p.lines.next()
		var e entry
		switch {
		case err == nil:
			e, err = p.parse(line)
		case errors.Is(err, io.EOF) && !p.known && p.tally.Bad > 0, errors.Is(err, errEndless):
			return e, p.unknownFormat()
		case errors.Is(err, io.EOF):
			return e, err
		case !errors.Is(err, errLongLine):
			return e, fmt.Errorf("after line %d: %w", p.lines.number, err)
		}

		switch {
		case err == nil:
			p.known = true
			return e, nil
		case errors.Is(err, errBlank):
		case errors.Is(err, errSkipped):
			p.known = true
			p.tally.Skipped++
		case errors.As(err, new(headerError)):
			return e, fmt.Errorf("line %d: %w", p.lines.number, err)
		default:
			p.known = p.known || !errors.Is(err, errNotLog) && !errors.Is(err, errLongLine)
			if p.firstLine == "" {
				p.firstLine = line
			}
			p.tally.addBad(p.lines.number, err)
			if !p.known && p.tally.Bad == maxPreamble {
				return e, p.unknownFormat()
			}
		}
	}
}

func (p *parser) parse(line string) (entry, error) {
	if isW3CDirective(line) {
		return entry{}, p.takeDirective(line)
	}
	if strings.HasPrefix(line, "# ") || strings.HasPrefix(line, "#") && p.rows == nil {
		if table, _ := newTable(line, p.chosen); table != nil {
			p.takeHeader(table)
		}
		return entry{}, errBlank
	}

	failure := errNotLog
	if p.rows != nil {
		e, err := p.rows(line)
		if isRead(err) {
			return e, err
		}
		failure = err
	}
	for i, parse := range p.logs {
		e, err := parse(line)
		if isRead(err) || p.rows == nil && !errors.Is(err, errNotLog) {
			p.logs[0], p.logs[i] = parse, p.logs[0]
			return e, err
		}
	}

	if !p.known || errors.Is(failure, errNewHeader) {
		table, err := newTable(line, p.chosen)
		if err != nil {
			return entry{}, err
		}
		if table != nil {
			p.takeHeader(table)
			return entry{}, errBlank
		}
	}
	if !p.known {
		if rows := newHeaderless(line, p.lines.peek()); rows != nil {
			p.rows = rows
			return rows(line)
		}
	}
	return entry{}, failure
}

func isRead(err error) bool {
	return err == nil || errors.Is(err, errSkipped) || errors.Is(err, errBlank)
}

func (p *parser) takeDirective(line string) error {
	rows, err := newW3C(line, p.chosen)
	if err != nil {
		return err
	}
	if rows != nil {
		p.rows, p.known = rows, true
	}
	return errBlank
}

func (p *parser) takeHeader(t *table) {
	if !p.known && p.tally.Bad > 0 && p.tally.Bad <= maxTitle {
		p.tally.warn("its header is on line %d, and the lines above were passed over", p.lines.number)
		p.tally.Bad, p.tally.Examples = 0, nil
	}
	p.rows, p.known = t.parse, true
}

func (p *parser) unknownFormat() error {
	advice := expected
	switch first := p.firstLine; {
	case first == "{" || first == "[" || strings.HasPrefix(first, "[{") || strings.HasPrefix(first, `{"`):
		advice = "JSON must have one whole request on each line, as jq -c writes it"
	case strings.ContainsAny(first, ",;\t|"):
		advice += "; add a header that names the columns, or use --column key=NAME"
	}
	return fmt.Errorf("its format is unknown (it begins %q); %s", clip(p.firstLine), advice)
}
