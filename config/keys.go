package config

import (
	"fmt"
	"iter"
	"reflect"
	"strings"
	"unicode"
)

// fields yields the settings of a struct by their keys.
func fields(v reflect.Value) iter.Seq2[string, reflect.Value] {
	return func(yield func(string, reflect.Value) bool) {
		for field, value := range v.Fields() {
			if field.IsExported() && !yield(keyOf(field.Name), value) {
				return
			}
		}
	}
}

// keyOf spells a field's name as a key: TLSCert is tls-cert.
func keyOf(field string) string {
	var key strings.Builder
	for i, r := range field {
		lowerBeside := i > 0 && (unicode.IsLower(rune(field[i-1])) || (i+1 < len(field) && unicode.IsLower(rune(field[i+1]))))
		if unicode.IsUpper(r) && lowerBeside {
			key.WriteByte('-')
		}
		key.WriteRune(unicode.ToLower(r))
	}
	return key.String()
}

// plain drops what makes no difference to a key: its case and its separators.
func plain(key string) string {
	return strings.NewReplacer("-", "", "_", "", " ", "").Replace(strings.ToLower(key))
}

// adviceOn returns what to say after "unknown key".
func adviceOn(mistaken string, v reflect.Value) string {
	_, inRoute := reflect.TypeAssert[Route](v)
	_, inRule := reflect.TypeAssert[Rule](v)
	_, inMatch := reflect.TypeAssert[Match](v)
	_, atTop := reflect.TypeAssert[Config](v)
	outer, inner, dotted := strings.Cut(mistaken, ".")
	likely := nearest(mistaken, v)
	switch {
	case atTop && plain(outer) != "acme" && hasKey(reflect.ValueOf(ACME{}), strings.TrimPrefix(plain(mistaken), "acme")):
		return fmt.Sprintf("; write it as acme: {%s: ...}", strings.TrimPrefix(plain(mistaken), "acme"))
	case dotted && (inRoute || inRule || plain(outer) == "acme") && hasKey(v, outer):
		return fmt.Sprintf("; write it as %s: {%s: ...}", outer, inner)
	case (atTop || inRoute) && !hasKey(reflect.ValueOf(Route{}), mistaken) && !hasKey(reflect.ValueOf(Config{}), mistaken) && hasKey(reflect.ValueOf(Rule{}), mistaken):
		return "; it belongs to a rule, under rules"
	case inRule && hasKey(reflect.ValueOf(Match{}), mistaken):
		return fmt.Sprintf("; write it as match: {%s: ...}", mistaken)
	case inRule && hasKey(reflect.ValueOf(Route{}), mistaken):
		return "; it belongs to a route, and no rule can set it"
	case inMatch && !hasKey(v, strings.TrimSuffix(mistaken, "s")) && hasKey(reflect.ValueOf(Rule{}), mistaken):
		return "; it belongs to the rule itself, beside match"
	case inMatch && likely != "":
		return fmt.Sprintf("; did you mean %q?", likely)
	case atTop && hasKey(reflect.ValueOf(Route{}), mistaken):
		return "; it belongs to a route, under routes"
	case !atTop && hasKey(reflect.ValueOf(Config{}), mistaken):
		return "; it belongs at the top level, with no indentation"
	case !atTop && !inRoute && hasKey(reflect.ValueOf(Route{}), mistaken) && !hasKey(v, mistaken+"s"):
		return "; it belongs to the route itself, with less indentation"
	case likely != "":
		return fmt.Sprintf("; did you mean %q?", likely)
	}
	return fewKeys(v)
}

func hasKey(v reflect.Value, wanted string) bool {
	for key := range fields(v) {
		if plain(key) == plain(wanted) {
			return true
		}
	}
	return false
}

// fewKeys lists the keys of v, if they are few enough for an error.
func fewKeys(v reflect.Value) string {
	if v.Kind() != reflect.Struct || v.NumField() > 5 {
		return ""
	}
	var keys []string
	for key := range fields(v) {
		keys = append(keys, key)
	}
	return "; the keys here are " + strings.Join(keys, ", ")
}

// nearest returns the key of v that a mistaken one most likely means, or "".
func nearest(mistaken string, v reflect.Value) (best string) {
	mistaken = plain(mistaken)
	least := len(mistaken)/3 + 2
	for key := range fields(v) {
		d := distance(mistaken, plain(key))
		if len(mistaken) > 2 && (strings.Contains(plain(key), mistaken) || strings.Contains(mistaken, plain(key))) {
			d = min(d, 2)
		}
		if d < least {
			best, least = key, d
		}
	}
	return best
}

// distance returns the Levenshtein distance between a and b.
func distance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0] = i + 1
		for j := range len(b) {
			if a[i] != b[j] {
				diagonal++
			}
			diagonal, row[j+1] = row[j+1], min(diagonal, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
