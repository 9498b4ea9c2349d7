package config

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v4"

	"github.com/cairnproxy/cairn/internal/base/parse"
	"github.com/cairnproxy/cairn/internal/base/textfile"
)

const (
	maxFileSize = 1 << 20
	// The parser takes long over brackets that are nested very deeply.
	maxNesting = 64
)

// Load returns c with a YAML file read over it and the overrides applied, and
// validates that. Keys are spelt as flags are, in any case and with hyphens or underscores.
// Files that it names are relative to it.
//
// An error in the file is an [*Error] that gives its line and column.
func (c Config) Load(path string, overrides ...func(*Config)) (Config, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return Config{}, &Error{Key: "config", Err: err}
	}
	cfg, d := c, newDecoder(path)
	if err := d.document(text, &cfg); err != nil {
		return Config{}, err
	}
	if on, err := parse.Switch(cfg.AccessLog); on {
		return Config{}, &Error{Key: "access-log", Where: d.placeOf("access-log"), Err: errors.New(`name a file, or "-" for standard output`)}
	} else if err == nil {
		cfg.AccessLog = ""
	}
	cfg.resolvePaths(filepath.Dir(path))

	inFile := cfg
	for _, override := range overrides {
		override(&cfg)
	}
	err = cfg.Validate()
	if mistake, ok := errors.AsType[*Error](err); ok && sameSetting(mistake.Key, inFile, cfg) {
		mistake.Where = d.placeOf(mistake.Key)
	}
	return cfg, err
}

func (d *decoder) document(text string, into *Config) error {
	if nesting(text) > maxNesting {
		return &Error{Where: d.path, Err: fmt.Errorf("its brackets are nested over %d deep", maxNesting)}
	}
	if err := d.checkSpaces(text); err != nil {
		return err
	}
	// The parser reads all of YAML 1.2, but refuses a %YAML directive for any version but 1.1.
	text = regexp.MustCompile(`(?m)^%YAML 1\.2`).ReplaceAllString(text, "%YAML 1.1")

	for documents, read := yaml.NewDecoder(strings.NewReader(text)), false; ; {
		var document yaml.Node
		err := documents.Decode(&document)
		if syntax, ok := errors.AsType[*yaml.LoadError](err); ok && syntax.Mark.Line > 0 {
			return &Error{Where: d.place(syntax.Mark.Line, max(syntax.Mark.Column, 1)), Err: explainSyntax(text, syntax)}
		}
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return &Error{Where: d.path, Err: err}
		case len(document.Content) == 0 || isEmpty(document.Content[0]):
			continue
		case read:
			return d.fail(document.Content[0], "", errors.New("a second document begins here; a file holds one"))
		}
		if err := d.value(document.Content[0], reflect.ValueOf(into).Elem(), ""); err != nil {
			return err
		}
		read = true
	}
}

// nesting returns how deep the brackets and braces of text go.
func nesting(text string) (deepest int) {
	depth := 0
	for _, c := range []byte(text) {
		switch c {
		case '[', '{':
			depth++
		case ']', '}':
			depth = max(depth-1, 0)
		}
		deepest = max(deepest, depth)
	}
	return deepest
}

// sameSetting reports whether a top-level key has the same value in a and b. It reports true for a
// key within a route or a rule.
func sameSetting(key string, a, b Config) bool {
	if strings.HasPrefix(key, "acme.") {
		key = "acme"
	}
	inA, inB := maps.Collect(fields(reflect.ValueOf(a)))[key], maps.Collect(fields(reflect.ValueOf(b)))[key]
	return !inA.IsValid() || reflect.DeepEqual(inA.Interface(), inB.Interface())
}

func (c *Config) resolvePaths(dir string) {
	// What the file did not set is still shared with the Config that Load was called on.
	c.TLSCert, c.TLSKey, c.Rules, c.Routes = slices.Clone(c.TLSCert), slices.Clone(c.TLSKey), slices.Clone(c.Rules), slices.Clone(c.Routes)
	paths := []*string{&c.SecretFile, &c.AdminTokenFile, &c.OriginCA, &c.Disk, &c.ACME.CA, &c.ACME.Storage}
	if c.AccessLog != "-" {
		paths = append(paths, &c.AccessLog)
	}
	for _, list := range [][]string{c.TLSCert, c.TLSKey} {
		for i := range list {
			paths = append(paths, &list[i])
		}
	}
	resolve := func(path string) string {
		if path != "" && !filepath.IsAbs(path) {
			path, _ = filepath.Abs(filepath.Join(dir, path)) // it fails only with no working directory
		}
		return path
	}
	lists := [][]Rule{c.Rules}
	for i := range c.Routes {
		c.Routes[i].Rules = slices.Clone(c.Routes[i].Rules)
		paths, lists = append(paths, &c.Routes[i].OriginCA), append(lists, c.Routes[i].Rules)
	}
	for _, rules := range lists {
		for i := range rules {
			paths = append(paths, &rules[i].Respond.File)
			rules[i].ErrorPages = maps.Clone(rules[i].ErrorPages)
			for status, file := range rules[i].ErrorPages {
				rules[i].ErrorPages[status] = resolve(file)
			}
		}
	}
	for _, path := range paths {
		*path = resolve(*path)
	}
}
