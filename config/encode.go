package config

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/cairnproxy/cairn/internal/base/parse"
)

// String returns the settings as YAML that [Config.Load] reads, with secrets masked. What
// a route leaves unset is left out.
func (c Config) String() string {
	return strings.Join(linesOf(reflect.ValueOf(c), true), "\n") + "\n"
}

// linesOf returns a struct or a map as lines of YAML. Zero values are left out unless withZeros is
// set.
func linesOf(v reflect.Value, withZeros bool) (lines []string) {
	add := func(key string, value reflect.Value) {
		if value.IsZero() && (!withZeros || value.Kind() == reflect.Struct) {
			return
		}
		var nested []string
		value = reflect.Indirect(value)
		switch {
		case value.Kind() == reflect.Struct || value.Kind() == reflect.Map:
			nested = linesOf(value, value.Kind() == reflect.Map)
		case value.Kind() == reflect.Slice && value.Type().Elem().Kind() == reflect.Struct && value.Len() > 0:
			for _, item := range value.Seq2() {
				itemLines := linesOf(item, false)
				if itemLines == nil {
					itemLines = []string{"{}"}
				}
				nested = append(nested, "- "+itemLines[0])
				for _, line := range itemLines[1:] {
					nested = append(nested, "  "+line)
				}
			}
		default:
			lines = append(lines, quote(key)+": "+inline(key, value))
			return
		}
		lines = append(lines, quote(key)+":")
		for _, line := range nested {
			lines = append(lines, "  "+line)
		}
	}

	if v.Kind() == reflect.Map {
		for _, name := range slices.SortedFunc(slices.Values(v.MapKeys()), func(a, b reflect.Value) int { return cmp.Compare(a.String(), b.String()) }) {
			add(name.String(), v.MapIndex(name))
		}
		return lines
	}
	for key, value := range fields(v) {
		add(key, value)
	}
	return lines
}

// inline returns a scalar or a list of strings as YAML on one line, with secrets masked.
func inline(key string, v reflect.Value) string {
	switch v.Kind() {
	case reflect.Slice:
		var items []string
		for _, item := range v.Seq2() {
			if parse.LooksSecret(key) && !slices.Contains([]string{"tls-key", "cookies"}, key) && item.String() != "*" { // a field that a rule matches
				item = reflect.ValueOf("********")
			}
			items = append(items, quote(item.String()))
		}
		return "[" + strings.Join(items, ", ") + "]"
	case reflect.String:
		if v.Len() > 0 && parse.LooksSecret(key) {
			return `"********"`
		}
		return quote(v.String())
	default:
		return fmt.Sprint(v.Interface())
	}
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
