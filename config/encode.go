package config

import (
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// String returns the settings as YAML that [Config.Load] reads, with secrets masked. What
// a route leaves unset is left out.
func (c Config) String() string {
	return strings.Join(linesOf(reflect.ValueOf(c), true), "\n") + "\n"
}

func linesOf(v reflect.Value, withZeros bool) (lines []string) {
	add := func(key string, value reflect.Value) {
		var nested []string
		switch {
		case value.IsZero() && !withZeros:
			return
		case value.Kind() == reflect.Struct || value.Kind() == reflect.Map:
			nested = linesOf(value, value.Kind() == reflect.Map)
		case value.Type() == reflect.TypeFor[[]Route]() && value.Len() > 0:
			for _, route := range value.Seq2() {
				for i, line := range linesOf(route, false) {
					nested = append(nested, []string{"- ", "  "}[min(i, 1)]+line)
				}
			}
		default:
			lines = append(lines, quote(key)+": "+inline(key, value))
			return
		}
		lines = append(lines, key+":")
		for _, line := range nested {
			lines = append(lines, "  "+line)
		}
	}

	if set, ok := reflect.TypeAssert[map[string]string](v); ok {
		for _, name := range slices.Sorted(maps.Keys(set)) {
			add(name, reflect.ValueOf(set[name]))
		}
		return lines
	}
	for key, value := range fields(v) {
		add(key, value)
	}
	return lines
}

func inline(key string, v reflect.Value) string {
	switch v.Kind() {
	case reflect.Slice:
		var items []string
		for _, item := range v.Seq2() {
			items = append(items, quote(item.String()))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case reflect.String:
		if v.Len() > 0 && isSecret(key) {
			return `"********"`
		}
		return quote(v.String())
	default:
		return fmt.Sprint(reflect.Indirect(v).Interface())
	}
}

// isSecret covers the settings that are secrets, and header fields that look so.
func isSecret(key string) bool {
	key = strings.ToLower(key)
	return !strings.HasSuffix(key, "-file") && slices.ContainsFunc([]string{"secret", "token", "auth", "key", "cookie", "password", "signature"},
		func(word string) bool { return strings.Contains(key, word) })
}

// quote leaves bare only what YAML is sure to read back as the same text.
func quote(text string) string {
	const bare = "abcdefghijklmnopqrstuvwxyz0123456789/._-:"
	lower := strings.ToLower(text)
	if text != "" && strings.Trim(lower, bare) == "" && !strings.ContainsAny(lower[:1], "0123456789.:-") && !strings.HasSuffix(text, ":") &&
		!slices.Contains([]string{"null", "true", "false", "yes", "no", "on", "off"}, lower) {
		return text
	}
	return strconv.Quote(text)
}
