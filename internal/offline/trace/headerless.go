package trace

import (
	"errors"
	"net/http"
	"slices"
)

const formatWebcachesim = "webcachesim trace"

// newHeaderless returns the format of a research trace that is only numbers, or nil. The end of
// a broken line of a log can be numbers too, so the next line, if any, must have the same shape.
func newHeaderless(line, next string) format {
	words, following := appendWords(nil, line), appendWords(nil, next)
	for _, shape := range []struct {
		fits  func([]string) bool
		parse format
	}{
		{isWebcachesim, parseWebcachesim},
		{isWikimediaUpload, parseWikimediaUpload},
		{isID, parseID},
	} {
		if shape.fits(words) && (next == "" && len(words) > 1 || len(following) == len(words) && shape.fits(following)) {
			return shape.parse
		}
	}
	return nil
}

func isWebcachesim(words []string) bool {
	return len(words) >= 3 && !slices.ContainsFunc(words, func(word string) bool { return !isDecimal(word) }) && isDigits(words[2])
}

// parseWebcachesim reads "time id size", and ignores the features that may follow.
func parseWebcachesim(line string) (e entry, err error) {
	var words [3]string
	cutWords(line, words[:])
	if !isDecimal(words[0]) || words[2] == "" {
		return e, errors.New(`it is not "time id size"`)
	}
	e = entry{time: words[0], target: words[1], opaque: true}
	e.layout = Layout{formatWebcachesim, [roles]string{Time: "column 1", Key: "column 2", Size: "column 3"}}
	e.size, err = parseSize(words[2])
	return e, err
}

func isWikimediaUpload(words []string) bool {
	return len(words) == 5 && isDigits(words[0]) && isDecimal(words[1]) && !isDecimal(words[2]) && isDigits(words[3]) && isDecimal(words[4])
}

// parseWikimediaUpload reads "time id image-type size seconds", from a trace that has lost its header.
func parseWikimediaUpload(line string) (e entry, err error) {
	var words [5]string
	cutWords(line, words[:])
	if !isDigits(words[0]) || words[4] == "" {
		return e, errors.New(`it is not "time id type size seconds"`)
	}
	e = entry{time: words[0], target: words[1], opaque: true}
	e.layout = Layout{"Wikimedia CDN trace", [roles]string{Time: "column 1", Key: "column 2", Size: "column 4"}}
	err = e.setResponse(http.MethodGet, "200", words[3])
	return e, err
}

func isID(words []string) bool { return len(words) == 1 && isDigits(words[0]) }

// parseID reads libCacheSim's txt format, which is an ID on each line.
func parseID(line string) (entry, error) {
	id, rest := cutWord(line)
	if rest != "" || !isDigits(id) {
		return entry{}, errors.New("it is not one number, as the lines above are")
	}
	return entry{target: id, opaque: true, layout: Layout{"list of IDs", [roles]string{Key: "column 1"}}}, nil
}
