package trace

import (
	"errors"
	"slices"
	"strconv"
	"strings"
)

// manyHosts is more sites than most servers have, and fewer clients.
const manyHosts = 100

// sanity watches a file's entries for signs that a column was taken for something it is not.
type sanity struct {
	entries, timed      int64
	forwards, backwards int64
	whole, empty        int64 // entries that are not 304s, and those of them with a column of sizes that says nothing
	lastTime            int64
	hosts               map[string]struct{}
	firstID             int64
	notRowNumbers       bool
	sites               hostWatch
	// Whether some target has a query, whether one has only the question mark, and whether
	// some key is from a column that may leave the query out.
	hasQuery, hasBareMark, hasPathKey bool
}

func (s *sanity) observe(e *entry, time int64, timed bool) {
	if timed {
		if s.timed > 0 && time > s.lastTime {
			s.forwards++
		} else if s.timed > 0 && time < s.lastTime {
			s.backwards++
		}
		s.timed, s.lastTime = s.timed+1, time
	}
	if e.host != "" && len(s.hosts) < manyHosts {
		if s.hosts == nil {
			s.hosts = map[string]struct{}{}
		}
		s.hosts[e.host] = struct{}{}
	}
	if !e.notModified {
		s.whole++
		if e.size == 0 && e.layout.columns[Size] != "" {
			s.empty++
		}
	}
	s.sites.observe(e)
	_, query, marked := strings.Cut(e.target, "?")
	s.hasQuery, s.hasBareMark = s.hasQuery || query != "", s.hasBareMark || marked && query == ""
	s.hasPathKey = s.hasPathKey || e.mayLackQuery
	if !s.notRowNumbers {
		id, err := strconv.ParseInt(e.target, 10, 64)
		if s.entries == 0 {
			s.firstID = id
		}
		s.notRowNumbers = err != nil || id != s.firstID+s.entries || !strings.EqualFold(e.layout.columns[Key], "id")
	}
	s.entries++
}

// conclude adds warnings to the tally, and fails if the file cannot be what it was taken for.
func (s *sanity) conclude(tally *Tally, keys *keyer) error {
	tally.lacksTimes = s.timed*2 < s.entries
	hasLayout := func(test func(Layout) bool) bool { return slices.ContainsFunc(tally.Layouts, test) }
	if s.backwards*4 > s.entries && hasLayout(func(l Layout) bool { return l.Format == formatWebcachesim }) {
		return errors.New(`it has no header, and its first column is not a rising time as in "time id size"; add a line that names the columns`)
	}
	if s.backwards > 1 && s.backwards > 9*s.forwards {
		tally.warn("its times run backwards, and its lines are replayed as they stand; put the oldest first")
	}
	if hasLayout(func(l Layout) bool { return l.columns[Size] == "" }) {
		tally.warn("no column of sizes was found, so each object counts as 1 byte; if there is one, name it with --column size=NAME")
	}
	if s.empty*2 > s.whole {
		tally.warn("most of its sizes are empty or zero, and count as 1 byte; if they are in another column, name it with --column size=NAME")
	}
	if len(s.hosts) == manyHosts {
		tally.warn("it names %d hosts or more; if those are clients and not sites, add --column host=none", manyHosts)
	}
	s.sites.conclude(tally)
	if s.hasBareMark && !s.hasQuery && hasLayout(func(l Layout) bool { return l.Format == formatSquid }) {
		tally.warn("its URLs end at the question mark, so those that differ in the query count as one object; set strip_query_terms off in Squid")
	}
	if s.hasPathKey && !s.hasQuery {
		for i := range tally.Layouts {
			if columns := &tally.Layouts[i].columns; columns[Query] == "" {
				columns[Query] = missing
			}
		}
	}
	if s.entries > 1 && !s.notRowNumbers {
		tally.warn("its id column only counts the rows; name the column of objects with --column key=NAME")
	}
	if keys.hostless && keys.multiple && hasLayout(func(l Layout) bool { return l.Format == formatHAProxy }) {
		tally.warn("requests that name no host are taken to be for %q; have HAProxy capture the Host header", clip(keys.firstHost))
	}
	return nil
}
