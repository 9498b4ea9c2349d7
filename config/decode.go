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

	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/token"

	"github.com/cairnproxy/cairn/internal/base/parse"
)

// maxValues bounds what aliases can make of a small file.
const maxValues = 200_000

// decoder fills settings from a YAML tree. The library's own decoder would not say
// which key was likely meant, nor where a value stands that proves wrong later.
type decoder struct {
	path    string
	places  map[string]string // by key, such as routes[0].host
	anchors map[string]ast.Node
	values  int
}

func newDecoder(path string) *decoder {
	return &decoder{path: path, places: map[string]string{}, anchors: map[string]ast.Node{}}
}

func (d *decoder) place(at *token.Token) string {
	return fmt.Sprintf("%s:%d:%d", d.path, at.Position.Line, at.Position.Column)
}

// placeOf returns where a key is written or, if it is not, what should hold it.
func (d *decoder) placeOf(key string) string {
	for ; key != ""; key = key[:max(strings.LastIndexAny(key, ".["), 0)] {
		if place, ok := d.places[key]; ok {
			return place
		}
	}
	return d.path
}

func (d *decoder) fail(at ast.Node, key string, err error) error {
	return &Error{Key: key, Where: d.place(firstToken(at)), Err: err}
}

func firstToken(node ast.Node) *token.Token {
	if m, ok := node.(*ast.MappingNode); ok && len(m.Values) > 0 {
		return m.Values[0].Key.GetToken()
	}
	return node.GetToken()
}

func isEmpty(node ast.Node) bool {
	return node == nil || slices.Contains([]ast.NodeType{ast.NullType, ast.CommentType, ast.DirectiveType}, node.Type())
}

// resolve looks through anchors, aliases and tags.
func (d *decoder) resolve(node ast.Node, key string) (ast.Node, error) {
	d.values++
	if d.values > maxValues {
		return nil, &Error{Where: d.path, Err: fmt.Errorf("its aliases make over %d values", maxValues)}
	}
	switch n := node.(type) {
	case *ast.AnchorNode:
		value, err := d.resolve(n.Value, key)
		d.anchors[n.Name.GetToken().Value] = value
		return value, err
	case *ast.AliasNode:
		if value, ok := d.anchors[n.Value.GetToken().Value]; ok {
			return value, nil
		}
		return nil, d.fail(n, key, errors.New("no anchor has this name; a value that begins with * needs quotes"))
	case *ast.TagNode:
		return d.resolve(n.Value, key)
	}
	return node, nil
}

func (d *decoder) value(node ast.Node, into reflect.Value, key string) error {
	node, err := d.resolve(node, key)
	switch {
	case err != nil || isEmpty(node):
		return err
	case into.Kind() == reflect.Pointer:
		into.Set(reflect.New(into.Type().Elem()))
		return d.value(node, into.Elem(), key)
	case into.Kind() == reflect.Struct || into.Kind() == reflect.Map:
		return d.mapping(node, into, key, 0)
	case into.Kind() == reflect.Slice:
		return d.list(node, into, key)
	}
	text, ok := textOf(node)
	if !ok {
		return d.fail(node, key, errors.New("expected one value here; if it holds brackets or a colon and a space, put it in quotes"))
	}
	if err := cmp.Or(checkLiteral(node, text, key), setScalar(into, text)); err != nil {
		return d.fail(node, key, err)
	}
	return nil
}

// checkLiteral keeps a variable of the shell's or of nginx's from being taken as text:
// a fleet's secret would then be "${SECRET}". In a list, $top may be a parameter's name.
func checkLiteral(node ast.Node, text, key string) error {
	if !strings.Contains(text, "$") {
		return nil
	}
	bare := node.GetToken().Type == token.StringType && !strings.HasSuffix(key, "]")
	if regexp.MustCompile(`\$\{\w+.*\}`).MatchString(text) || (bare && regexp.MustCompile(`^\$[A-Za-z_]\w*$`).MatchString(text)) {
		return errors.New("variables are not expanded here; write the value itself, or give a top-level setting by its CAIRN_ variable")
	}
	return nil
}

func textOf(node ast.Node) (string, bool) {
	if block, ok := node.(*ast.LiteralNode); ok {
		return block.Value.Value, true
	}
	_, ok := node.(ast.ScalarNode)
	return node.GetToken().Value, ok
}

func (d *decoder) mapping(node ast.Node, into reflect.Value, key string, merges int) error {
	m, ok := node.(*ast.MappingNode)
	if !ok || merges > maxNesting {
		return d.fail(node, key, errors.New("expected lines of the form key: value here, with a space after the colon"+fewKeys(into)))
	}
	// What << brings in comes first, so that the mapping's own keys override it.
	for _, pair := range m.Values {
		if pair.Key.IsMergeKey() {
			merged, err := d.resolve(pair.Value, key)
			if err == nil && !isEmpty(merged) {
				err = d.mapping(merged, into, key, merges+1)
			}
			if err != nil {
				return err
			}
		}
	}
	seen := map[string]bool{}
	for _, pair := range m.Values {
		if name := pair.Key.GetToken().Value; !pair.Key.IsMergeKey() {
			if err := d.pair(pair, name, into, key, seen); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *decoder) pair(pair *ast.MappingValueNode, name string, into reflect.Value, parent string, seen map[string]bool) error {
	if into.Kind() == reflect.Map {
		if into.IsNil() {
			into.Set(reflect.MakeMap(into.Type()))
		}
		value := reflect.New(into.Type().Elem()).Elem()
		err := d.value(pair.Value, value, parent)
		into.SetMapIndex(reflect.ValueOf(name), value)
		return err
	}

	for own, field := range fields(into) {
		if plain(own) != plain(name) && (own != "origins" || plain(name) != "origin") {
			continue
		}
		key := strings.TrimPrefix(parent+"."+own, ".")
		if seen[own] {
			return d.fail(pair.Key, key, errors.New("it is set twice"))
		}
		seen[own], d.places[key] = true, d.place(pair.Key.GetToken())
		return d.value(pair.Value, field, key)
	}
	return d.fail(pair.Key, parent, fmt.Errorf("unknown key %q%s", name, adviceOn(name, into)))
}

func (d *decoder) list(node ast.Node, into reflect.Value, key string) error {
	into.SetZero()
	if text, ok := textOf(node); ok && into.Type().Elem().Kind() == reflect.String {
		for item := range strings.SplitSeq(text, ",") {
			item = strings.TrimSpace(item)
			if item != "" {
				into.Set(reflect.Append(into, reflect.ValueOf(item)))
			}
		}
		return nil
	}
	sequence, ok := node.(*ast.SequenceNode)
	if !ok {
		return d.fail(node, key, errors.New("expected a list here, with a dash before each item"))
	}
	into.Set(reflect.MakeSlice(into.Type(), len(sequence.Values), len(sequence.Values)))
	for i, item := range sequence.Values {
		itemKey := fmt.Sprintf("%s[%d]", key, i)
		if item != nil {
			d.places[itemKey] = d.place(firstToken(item))
		}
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
