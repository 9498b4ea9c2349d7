package trace

import (
	"net/netip"
	"strings"
)

func isSpace(c byte) bool { return c == ' ' || c == '\t' }

// cutWord returns the first word of text, and what follows. A word in double quotes may hold
// spaces and escaped quotes, and is returned without its quotes.
func cutWord(text string) (word, rest string) {
	for text != "" && isSpace(text[0]) {
		text = text[1:]
	}
	if strings.HasPrefix(text, `"`) {
		for i := 1; i < len(text); i++ {
			if text[i] == '\\' {
				i++
			} else if text[i] == '"' && (i+1 == len(text) || isSpace(text[i+1])) {
				return text[1:i], text[i+1:]
			}
		}
	}
	end := 0
	for end < len(text) && !isSpace(text[end]) {
		end++
	}
	return text[:end], text[end:]
}

// cutWords fills words from text, and returns what follows. Words that are missing are empty.
func cutWords(text string, words []string) (rest string) {
	for i := range words {
		words[i], text = cutWord(text)
	}
	return text
}

func appendWords(words []string, text string) []string {
	for text = strings.TrimRight(text, " \t"); text != ""; {
		var word string
		word, text = cutWord(text)
		words = append(words, word)
	}
	return words
}

func isDigit(r rune) bool  { return r >= '0' && r <= '9' }
func isLetter(r rune) bool { return r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' }

func consistsOf(text string, test func(rune) bool) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return !test(r) })
}

func isDigits(text string) bool { return consistsOf(text, isDigit) }

// isDecimal reports whether text is a number such as 12, -1 or 0.5.
func isDecimal(text string) bool {
	whole, fraction, pointed := strings.Cut(strings.TrimPrefix(text, "-"), ".")
	return isDigits(whole) && (!pointed || isDigits(fraction))
}

// isAddress reports whether text is an IP address, with or without a port.
func isAddress(text string) bool {
	if text == "" || !isDigit(rune(text[0])) && !strings.Contains(text, ":") {
		return false
	}
	if _, err := netip.ParseAddr(text); err == nil {
		return true
	}
	_, err := netip.ParseAddrPort(text)
	return err == nil
}

// isName reports whether text could be a host's name, with or without a port.
func isName(text string) bool {
	name, port, hasPort := strings.Cut(text, ":")
	return (!hasPort || isDigits(port)) && strings.ContainsFunc(name, isLetter) &&
		consistsOf(name, func(r rune) bool { return isLetter(r) || isDigit(r) || strings.ContainsRune(".-_*", r) })
}

// isDomain reports whether text is a host's name that could hardly be anything else.
func isDomain(text string) bool {
	name, _, _ := strings.Cut(text, ":")
	name = strings.TrimSuffix(name, ".")
	dot := strings.LastIndexByte(name, '.')
	top := name[dot+1:]
	return isName(text) && (dot > 0 && (consistsOf(top, isLetter) || hasPrefixFold(top, "xn--")) || strings.EqualFold(name, "localhost"))
}
