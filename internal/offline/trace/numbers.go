package trace

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

const (
	maxNumbers = 6
	// The lines that are read ahead, to learn which number is the size, end at either bound.
	maxAheadLines = 2000
	maxAheadBytes = 8 << 20
)

// numbers are the bare numbers between the status of a common log and its next quoted field.
// One is the size. Others may be the request's length, the upstream's status or a duration.
type numbers struct {
	text  [maxNumbers]string
	count int
}

// cutNumbers finds none unless text begins with a number or a dash.
func cutNumbers(text string) (n numbers) {
	text, _, _ = strings.Cut(text, `"`)
	for inList := false; text != "" && n.count < maxNumbers; {
		var word string
		word, text = cutWord(text)
		number := strings.TrimSuffix(word, ",")
		switch {
		case inList: // nginx writes "502, 200" or "404 : 200" if it asked several upstreams
		case number == "-" || isDecimal(number):
			n.text[n.count] = number
			n.count++
		case n.count == 0:
			return n
		}
		inList = word == ":" || number != word
	}
	return n
}

// sizer passes on the entries of a parser, and gives a size to those that have several numbers.
type sizer struct {
	parser *parser
	ahead  []numberedEntry
	err    error // what the parser returned after the entries that are ahead
	// places has the place of the size, from 1, for each count of numbers. Zero is undecided.
	places [maxNumbers + 1]int
}

type numberedEntry struct {
	entry
	line int64
}

// next returns the next entry, or io.EOF.
func (s *sizer) next() (entry, error) {
	for {
		e, err := s.take()
		if err != nil || e.numbers.count == 0 {
			return e.entry, err
		}
		place, chosen := chosenPlace(s.parser.chosen)
		switch {
		case chosen:
		case e.numbers.count == 1:
			place = 1
		default:
			place = s.place(e)
		}
		err = e.takeSize(place)
		if err == nil {
			return e.entry, nil
		}
		s.parser.tally.addBad(e.line, err)
	}
}

func (s *sizer) take() (numberedEntry, error) {
	if len(s.ahead) > 0 {
		e := s.ahead[0]
		s.ahead = s.ahead[1:]
		return e, nil
	}
	if s.err != nil {
		return numberedEntry{}, s.err
	}
	e, err := s.parser.next()
	return numberedEntry{e, s.parser.lines.number}, err
}

// place decides once for all the lines that have as many numbers as e.
func (s *sizer) place(e numberedEntry) int {
	count := e.numbers.count
	if s.places[count] != 0 {
		return s.places[count]
	}
	for size := 0; s.err == nil && len(s.ahead) < maxAheadLines && size < maxAheadBytes; size += len(s.parser.lines.line) {
		var next entry
		next, s.err = s.parser.next()
		if s.err == nil {
			s.ahead = append(s.ahead, numberedEntry{next, s.parser.lines.number})
		}
	}
	sample := slices.DeleteFunc(append([]numberedEntry{e}, s.ahead...), func(other numberedEntry) bool {
		return other.numbers.count != count || other.notModified
	})
	place, rival := findSize(sample, count)
	if rival != 0 {
		s.parser.tally.warn("%d numbers follow the status, as in %q on line %d, and number %d is taken for the size; "+
			"confirm that with --column size=%[4]d, or choose another, as with --column size=%d",
			count, clip(strings.Join(e.numbers.text[:count], " ")), e.line, place, rival)
	}
	s.places[count] = place
	return place
}

// chosenPlace reads a choice such as size=2.
func chosenPlace(chosen Columns) (place int, given bool) {
	if !isDigits(chosen[Size]) {
		return 0, false
	}
	place, err := strconv.Atoi(chosen[Size])
	return place, err == nil && place > 0
}

func (e *entry) takeSize(place int) (err error) {
	if place > e.numbers.count {
		return fmt.Errorf("it has no number %d after the status for --column size", place)
	}
	if e.numbers.count > 1 {
		e.layout.columns[Size] = "number " + strconv.Itoa(place) + " after the status"
	}
	if text := e.numbers.text[place-1]; !isAbsent(text) {
		e.size, err = parseSize(text)
	}
	return err
}
