package route

import (
	"encoding/hex"
	"fmt"
	"path"
	"strings"
)

// plainTarget returns a target with its path as the most lenient origin would read it,
// escaped as a browser would send that.
func plainTarget(target string) string {
	written, _, _ := strings.Cut(target, "?")
	if isPlain(written) {
		return target
	}
	segments := strings.Split(strings.ReplaceAll(unescape(written), `\`, "/"), "/")
	for i, segment := range segments {
		segments[i], _, _ = strings.Cut(segment, ";")
	}
	joined := strings.Join(segments, "/")
	plain := path.Clean("/" + joined)
	if strings.HasSuffix(joined, "/") && plain != "/" {
		plain += "/"
	}
	return escape(plain)
}

func isPlain(written string) bool {
	for i, c := range []byte(written) {
		if needsEscape(c) || c == '\\' || c == ';' || (i > 0 && written[i-1] == '/' && (c == '.' || c == '/')) {
			return false
		}
	}
	return true
}

func needsEscape(c byte) bool { return c <= ' ' || c > '~' || c == '%' || c == '?' || c == '#' }

// unescape leaves a malformed escape as it is, and still decodes the others.
func unescape(written string) string {
	var decoded []byte
	for i := 0; i < len(written); i++ {
		c := written[i]
		if c == '%' && i+2 < len(written) {
			if value, err := hex.DecodeString(written[i+1 : i+3]); err == nil {
				c, i = value[0], i+2
			}
		}
		decoded = append(decoded, c)
	}
	return string(decoded)
}

func escape(decoded string) string {
	var escaped []byte
	for _, c := range []byte(decoded) {
		if needsEscape(c) {
			escaped = fmt.Appendf(escaped, "%%%02X", c)
		} else {
			escaped = append(escaped, c)
		}
	}
	return string(escaped)
}
