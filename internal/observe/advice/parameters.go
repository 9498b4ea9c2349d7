package advice

import (
	"slices"
	"strings"

	"github.com/cespare/xxhash/v2"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/cairnproxy/cairn/internal/http/httpcache"
	"github.com/cairnproxy/cairn/naming"
)

const (
	maxQueryLength = 512
	// minSameBodies is how often a parameter must have made no difference before it is blamed.
	minSameBodies = 5
)

// parameters learns which query parameters make no difference to a response, from the bodies of
// URLs that differ in them. It keeps no value of a parameter, only hashes.
type parameters struct {
	byBody   *simplelru.LRU[uint64, []pair] // the last query that gave a body at a path
	byPath   *simplelru.LRU[uint64, sighting]
	verdicts *simplelru.LRU[uint64, verdict] // by host, top folder and parameter
}

// pair is a parameter, as the hashes of its name and of its name and value.
type pair struct{ name, whole uint64 }

type sighting struct {
	pairs []pair
	body  uint64
}

// verdict counts the pairs of URLs that have differed in a parameter, by whether their bodies did.
type verdict struct{ same, different int }

func newParameters() *parameters {
	p := &parameters{}
	p.byBody, _ = simplelru.NewLRU[uint64, []pair](2048, nil) // these fail only for a size below 1
	p.byPath, _ = simplelru.NewLRU[uint64, sighting](1024, nil)
	p.verdicts, _ = simplelru.NewLRU[uint64, verdict](1024, nil)
	return p
}

func hasQuery(name naming.Name) bool { return strings.IndexByte(string(name), byte(naming.Query)) >= 0 }

// splitQuery returns a name's query, and what stands before and after that component.
func splitQuery(name naming.Name) (before naming.Name, query string, after naming.Name) {
	resource := name.Resource()
	path, query, _ := strings.Cut(string(resource), string(rune(naming.Query)))
	return naming.Name(path), query, name[len(resource):]
}

func parameterName(pair string) string {
	name, _, _ := strings.Cut(pair, "=")
	return name
}

// keyOf returns the key of a parameter's verdict. It includes the site and the top folder, since a
// parameter may matter in one and not in another.
func keyOf(name naming.Name, parameter string) uint64 {
	before, _, _ := splitQuery(name)
	site, path, _ := strings.Cut(string(before), string(rune(naming.Path)))
	folder, _, nested := strings.Cut(path, string(rune(naming.Path)))
	if nested {
		folder += "/"
	}
	return xxhash.Sum64String(site + " " + folder + " " + parameter)
}

func (p *parameters) isNeedless(name naming.Name, parameter string) bool {
	v, _ := p.verdicts.Peek(keyOf(name, parameter))
	return trackingPattern(parameter) != "" || (v.same >= minSameBodies && v.different == 0 && mayBeNeedless(parameter))
}

// needless returns those of a name's parameters that make no difference.
func (p *parameters) needless(name naming.Name) (names []string) {
	_, query, _ := splitQuery(name)
	for pair := range strings.SplitSeq(query, "&") {
		if pair != "" && p.isNeedless(name, parameterName(pair)) {
			names = append(names, parameterName(pair))
		}
	}
	return names
}

// withoutNeedless returns a name without the parameters that make no difference.
func (p *parameters) withoutNeedless(name naming.Name) naming.Name {
	before, query, after := splitQuery(name)
	if query == "" || len(query) > 4*maxQueryLength {
		return name
	}
	pairs := strings.Split(query, "&")
	switch kept := slices.DeleteFunc(pairs, func(pair string) bool { return p.isNeedless(name, parameterName(pair)) }); len(kept) {
	case len(pairs):
		return name
	case 0:
		return before + after
	default:
		return before + naming.Name(rune(naming.Query)) + naming.Name(strings.Join(kept, "&")) + after
	}
}

// learn takes in the digest of a name's body.
func (p *parameters) learn(name naming.Name, variant *httpcache.Variant, body uint64) {
	before, query, after := splitQuery(name)
	if len(query) > maxQueryLength {
		return
	}
	var pairs []pair
	for text := range strings.SplitSeq(query, "&") {
		if parameter := parameterName(text); trackingPattern(parameter) == "" {
			pairs = append(pairs, pair{keyOf(name, parameter), xxhash.Sum64String(text)})
		}
	}
	path := hashOf(before) + hashOf(after)
	if variant != nil {
		path += xxhash.Sum64String(variant.Values + variant.Encoding)
	}
	if earlier, seen := p.byBody.Get(path ^ body); seen {
		for _, key := range differing(earlier, pairs) {
			v, _ := p.verdicts.Get(key)
			p.verdicts.Add(key, verdict{v.same + 1, v.different})
		}
	}
	if last, seen := p.byPath.Get(path); seen && last.body != body {
		p.blameOne(differing(last.pairs, pairs))
	}
	p.byBody.Add(path^body, pairs)
	p.byPath.Add(path, sighting{pairs, body})
}

// blameOne records that one of the suspect parameters has changed a body. It picks the one that has
// least often made no difference, and none if there is a tie.
func (p *parameters) blameOne(suspects []uint64) {
	sameOf := func(key uint64) int {
		v, _ := p.verdicts.Peek(key)
		return v.same
	}
	slices.SortFunc(suspects, func(a, b uint64) int { return sameOf(a) - sameOf(b) })
	if len(suspects) == 1 || (len(suspects) > 1 && sameOf(suspects[0]) < sameOf(suspects[1])) {
		v, _ := p.verdicts.Get(suspects[0])
		p.verdicts.Add(suspects[0], verdict{v.same, v.different + 1})
	}
}

// differing returns the parameters that two queries do not have alike.
func differing(a, b []pair) (names []uint64) {
	for _, p := range slices.Concat(a, b) {
		if (!slices.Contains(a, p) || !slices.Contains(b, p)) && !slices.Contains(names, p.name) {
			names = append(names, p.name)
		}
	}
	return names
}
