package config

import (
	"cmp"
	"encoding"
	"errors"
	"fmt"
	"log/slog"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v4"

	"github.com/cairnproxy/cairn/internal/base/parse"
)

// maxValues bounds the values in a file once its aliases are expanded, since a small file can
// expand to billions.
const maxValues = 200_000

// decoder fills settings from a YAML tree. The library's own decoder would neither suggest a key
// for a misspelt one, nor remember the line of a value that fails validation later.
type decoder struct {
	path          string
	places        map[string]string // by key, such as routes[0].host
	values, depth int
}

func newDecoder(path string) *decoder { return &decoder{path: path, places: map[string]string{}} }

func (d *decoder) place(line, column int) string {
	return fmt.Sprintf("%s:%d:%d", d.path, line, column)
}

// placeOf returns where a key is written or, if the file lacks it, where its nearest parent is.
func (d *decoder) placeOf(key string) string {
	for ; key != ""; key = key[:max(strings.LastIndexAny(key, ".["), 0)] {
		if place, ok := d.places[key]; ok {
			return place
		}
	}
	return d.path
}

func (d *decoder) fail(at *yaml.Node, key string, err error) error {
	return &Error{Key: key, Where: d.place(at.Line, at.Column), Err: err}
}

func isEmpty(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && node.ShortTag() == "!!null"
}

// resolve looks through an alias.
func (d *decoder) resolve(node *yaml.Node) (*yaml.Node, error) {
	d.values++
	if d.values > maxValues || d.depth > maxNesting {
		return nil, &Error{Where: d.path, Err: fmt.Errorf("its aliases make over %d values, or nest them over %d deep", maxValues, maxNesting)}
	}
	return cmp.Or(node.Alias, node), nil
}

func (d *decoder) value(node *yaml.Node, into reflect.Value, key string) error {
	d.depth++
	defer func() { d.depth-- }()
	node, err := d.resolve(node)
	switch {
	case err != nil:
		return err
	case isEmpty(node) && strings.Contains(key, ".match"): // ignoring it would match more requests than was meant
		return d.fail(node, key, errors.New(`it has no value; give it one, or leave the key out. "*" takes any`))
	case isEmpty(node):
		return nil
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return d.value(node, into.Elem(), key)
	case into.Kind() == reflect.Struct || into.Kind() == reflect.Map:
		return d.mapping(node, into, key)
	case into.Kind() == reflect.Slice:
		return d.list(node, into, key)
	case node.Kind == yaml.SequenceNode && strings.HasSuffix(key, "].host"): // Route.Host holds a list as one string
		var hosts []string
		err := d.list(node, reflect.ValueOf(&hosts).Elem(), key)
		if err == nil && (len(hosts) == 0 || slices.Contains(hosts, "")) {
			err = d.fail(node, key, errors.New("name each host, or leave the key out"))
		}
		into.SetString(strings.Join(hosts, ", "))
		return err
	case node.Kind != yaml.ScalarNode:
		return d.fail(node, key, errors.New("expected one value here; if it holds brackets or a colon and a space, put it in quotes"))
	}
	if err := cmp.Or(checkLiteral(node, key), setScalar(into, textOf(node, key))); err != nil {
		return d.fail(node, key, err)
	}
	return nil
}

// textOf returns a value without the line break that | and > leave at its end.
func textOf(node *yaml.Node, key string) string {
	if node.Style&(yaml.LiteralStyle|yaml.FoldedStyle) == 0 || strings.HasSuffix(key, "respond.body") {
		return node.Value
	}
	return strings.TrimRight(node.Value, "\n")
}

// checkLiteral refuses what looks like a shell or nginx variable. Otherwise a fleet's secret could
// be the text "${SECRET}". A bare $name is allowed in a list, where it may name a query parameter
// such as $top.
func checkLiteral(node *yaml.Node, key string) error {
	text := node.Value
	if !strings.Contains(text, "$") || strings.HasSuffix(key, "rewrite.to") || strings.HasSuffix(key, "respond.body") {
		return nil
	}
	bare := node.Style == 0 && !strings.HasSuffix(key, "]")
	if regexp.MustCompile(`\$\{\w+.*\}`).MatchString(text) || (bare && regexp.MustCompile(`^\$[A-Za-z_]\w*$`).MatchString(text)) {
		return errors.New("variables are not expanded here; write the value itself, or give a top-level setting by its CAIRN_ variable")
	}
	return nil
}

func (d *decoder) mapping(node *yaml.Node, into reflect.Value, key string) error {
	if node.Kind != yaml.MappingNode {
		return d.fail(node, key, errors.New("expected lines of the form key: value here, with a space after the colon"+fewKeys(into)))
	}
	// What << brings in comes first, so that the mapping's own keys override it.
	for pair := range slices.Chunk(node.Content, 2) {
		if pair[0].ShortTag() == "!!merge" {
			if err := d.merge(pair[1], into, key); err != nil {
				return err
			}
		}
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		name, value := cmp.Or(pair[0].Alias, pair[0]), pair[1]
		var err error
		switch {
		case name.ShortTag() == "!!merge":
		case name.Kind != yaml.ScalarNode:
			err = d.fail(name, key, errors.New("expected a key here; a value with braces needs quotes"))
		case into.Kind() != reflect.Map:
			err = d.field(name, value, into, key, seen)
		case node.Style&yaml.FlowStyle != 0 && isEmpty(value) && value.Value == "":
			err = d.fail(name, key, fmt.Errorf("%q has no value; within braces, a value that holds a comma needs quotes", name.Value))
		default:
			err = d.entry(name, value, into, key, seen)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// merge reads the value of <<, which is a mapping or a list of them. Of those, the first wins.
func (d *decoder) merge(node *yaml.Node, into reflect.Value, key string) error {
	if node.Kind != yaml.SequenceNode {
		return d.value(node, into, key)
	}
	for _, item := range slices.Backward(node.Content) {
		if err := d.value(item, into, key); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) entry(name, node *yaml.Node, into reflect.Value, key string, seen map[string]bool) error {
	if seen[name.Value] {
		return d.fail(name, key, fmt.Errorf("%s is set twice", name.Value))
	}
	seen[name.Value] = true
	if into.IsNil() {
		into.Set(reflect.MakeMap(into.Type()))
	}
	value := reflect.New(into.Type().Elem()).Elem()
	if value.Kind() != reflect.String && isEmpty(node) {
		return d.fail(name, key, fmt.Errorf("%q has no value", name.Value))
	}
	err := d.value(node, value, key)
	into.SetMapIndex(reflect.ValueOf(name.Value), value)
	return err
}

func (d *decoder) field(name, node *yaml.Node, into reflect.Value, parent string, seen map[string]bool) error {
	for own, field := range fields(into) {
		if plain(own) != plain(name.Value) && (own != "origins" || plain(name.Value) != "origin") {
			continue
		}
		key := strings.TrimPrefix(parent+"."+own, ".")
		if seen[own] {
			return d.fail(name, key, errors.New("it is set twice"))
		}
		seen[own], d.places[key] = true, d.place(name.Line, name.Column)
		if kind := field.Kind(); kind == reflect.Struct || kind == reflect.Map {
			field.SetZero() // what << has brought in is replaced, and not added to
		}
		return d.value(node, field, key)
	}
	advice := adviceOn(name.Value, into)
	if isEmpty(node) && node.Value == "" && node.Line == name.Line && !strings.Contains(advice, "did you mean") {
		advice += "; within braces, a value that holds a comma needs quotes"
	}
	return d.fail(name, parent, fmt.Errorf("unknown key %q%s", name.Value, advice))
}

// isPattern reports whether a comma in a key's value is part of it, and does not separate values.
func isPattern(key string) bool {
	return regexp.MustCompile(`\.(no-store-if|(match|not)\.(path|path-regex|header|cookie|query))$`).MatchString(key)
}

func (d *decoder) list(node *yaml.Node, into reflect.Value, key string) error {
	into.SetZero()
	if node.Kind == yaml.ScalarNode && into.Type().Elem().Kind() == reflect.String {
		if isPattern(key) {
			patterns := []string{textOf(node, key)}
			if strings.HasSuffix(key, ".path") { // no path has a space
				patterns = strings.Split(patterns[0], ", ")
			}
			into.Set(reflect.ValueOf(patterns))
			return nil
		}
		if strings.Contains(key, ".match") {
			into.Set(reflect.ValueOf([]string{})) // so that an empty one is refused
		}
		for item := range strings.SplitSeq(node.Value, ",") {
			item = strings.TrimSpace(item)
			if item != "" {
				into.Set(reflect.Append(into, reflect.ValueOf(item)))
			}
		}
		return nil
	}
	if node.Kind != yaml.SequenceNode {
		return d.fail(node, key, errors.New("expected a list here, with a dash before each item"))
	}
	into.Set(reflect.MakeSlice(into.Type(), len(node.Content), len(node.Content)))
	for i, item := range node.Content {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		d.places[itemKey] = d.place(item.Line, item.Column)
		if err := d.value(item, into.Index(i), itemKey); err != nil {
			return err
		}
	}
	return nil
}

func setScalar(into reflect.Value, text string) (err error) {
	switch v := into.Addr().Interface().(type) {
	case *slog.Level:
		if v.UnmarshalText([]byte(strings.Replace(strings.ToLower(text), "warning", "warn", 1))) != nil {
			return fmt.Errorf("%q is not debug, info, warn or error", text)
		}
	case encoding.TextUnmarshaler:
		return v.UnmarshalText([]byte(text))
	case *string:
		*v = text
	case *time.Duration:
		*v, err = parse.Duration(text)
	case *bool:
		*v, err = parse.Switch(text)
	case *int:
		*v, err = strconv.Atoi(strings.ReplaceAll(text, "_", ""))
		if err != nil {
			return fmt.Errorf("%q is not a whole number in plain digits", text)
		}
	case *float64:
		*v, err = strconv.ParseFloat(text, 64)
		if err != nil {
			return fmt.Errorf("%q is not a number such as 2 or 0.5", text)
		}
	}
	return err
}
