package trace

import (
	"slices"
	"strings"
)

const (
	// atLineEnd is a place where a name may be a server's as well as a site's.
	atLineEnd = "at the end of the line"
	// endColumn is the choice of host that takes such a name even if it looks like an upstream.
	endColumn = "end"
)

// siteName makes the spellings of a host alike. The ports of both schemes go, as the scheme does.
func siteName(host string) string {
	return strings.TrimSuffix(strings.TrimSuffix(strings.TrimSuffix(strings.ToLower(host), ":80"), ":443"), ".")
}

// looksLikeUpstream reports whether a name has a port, which clients seldom send, or a domain of a
// private network.
func looksLikeUpstream(name string) bool {
	return strings.Contains(name, ":") || slices.ContainsFunc([]string{".internal", ".local", ".localdomain", ".svc", ".consul", ".lan"},
		func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

// hostAtEnd returns the first domain in text that looks like a site, or else the first upstream.
func hostAtEnd(text string) (site, upstream string) {
	for text != "" {
		var word string
		word, text = cutWord(text)
		switch {
		case !isDomain(word):
		case !looksLikeUpstream(word):
			return word, ""
		case upstream == "":
			upstream = word
		}
	}
	return "", upstream
}

// hostWatch looks for signs that a file's objects are split or joined by the wrong hosts.
type hostWatch struct {
	named, unnamed int64 // requests by whether their keys hold a host
	partlyNamed    bool
	// The first name of each kind, and the first other name that casts doubt on it.
	guessed, passedOver [2]string
}

// observe takes an entry whose host is that of its key.
func (w *hostWatch) observe(e *entry) {
	w.partlyNamed = w.partlyNamed || e.partlyNamed
	if e.host != "" {
		w.named++
	} else if strings.HasPrefix(e.target, "/") {
		w.unnamed++
	}
	if e.hostIsGuess && e.host != "" {
		notePair(&w.guessed, e.host, areNumberedAlike)
	}
	if e.upstream != "" {
		notePair(&w.passedOver, e.upstream, func(_, _ string) bool { return true })
	}
}

func notePair(pair *[2]string, name string, matters func(first, other string) bool) {
	switch {
	case pair[0] == "":
		pair[0] = name
	case pair[1] == "" && name != pair[0] && matters(pair[0], name):
		pair[1] = name
	}
}

func areNumberedAlike(a, b string) bool {
	return slices.Equal(strings.FieldsFunc(a, isDigit), strings.FieldsFunc(b, isDigit))
}

const countedTwice = "so an object that is asked for in both ways counts twice; add --column host=none to ignore all hosts"

func (w *hostWatch) conclude(tally *Tally) {
	tally.hasHosts, tally.lacksHosts = w.named > w.unnamed, w.unnamed > w.named
	// Any log has a few odd requests, from scanners.
	if !w.partlyNamed && min(w.named, w.unnamed)*20 > w.named+w.unnamed {
		tally.warn("%d of its requests name a host and %d do not, %s", w.named, w.unnamed, countedTwice)
	}
	if w.guessed[1] != "" {
		tally.warn("%q and %q are taken for sites; if they are servers of one site, add --column host=none",
			clip(w.guessed[0]), clip(w.guessed[1]))
	}
	if w.passedOver[1] != "" {
		tally.warn("%q and %q %s are taken for upstreams and ignored; if they are sites, add --column host=%s",
			clip(w.passedOver[0]), clip(w.passedOver[1]), atLineEnd, endColumn)
	}
}

// warnOfMixedHosts warns of the first file without hosts, if another file has them.
func warnOfMixedHosts(sources []Source, tallies []Tally) {
	with := slices.IndexFunc(tallies, func(t Tally) bool { return t.hasHosts })
	without := slices.IndexFunc(tallies, func(t Tally) bool { return t.lacksHosts })
	if with >= 0 && without >= 0 {
		tallies[without].warn("its objects are named without a host and those of %q with one, %s", sources[with].Name, countedTwice)
	}
}
