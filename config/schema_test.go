package config

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"log/slog"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"
)

const schemaFile = "cairn.schema.json"

// schema is the part of JSON Schema, draft 7, that the file uses.
type schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Ref         string             `json:"$ref,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        []string           `json:"type,omitempty"`
	Examples    []string           `json:"examples,omitempty"`
	AllOf       []*schema          `json:"allOf,omitempty"`
	Items       *schema            `json:"items,omitempty"`
	Properties  map[string]*schema `json:"properties,omitempty"`
	Patterns    map[string]*schema `json:"patternProperties,omitempty"`
	Others      json.RawMessage    `json:"additionalProperties,omitempty"`
	Definitions map[string]*schema `json:"definitions,omitempty"`
}

// schemaMaker derives the schema from the types, and its descriptions from their comments.
type schemaMaker struct {
	comments    map[string]string // by Type.Field
	definitions map[string]*schema
}

func newSchemaMaker(t *testing.T) *schemaMaker {
	m := &schemaMaker{comments: map[string]string{}, definitions: map[string]*schema{}}
	paths, _ := filepath.Glob("*.go")
	for _, path := range paths {
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		for node := range ast.Preorder(file) {
			if spec, ok := node.(*ast.TypeSpec); ok {
				m.readComments(spec)
			}
		}
	}
	return m
}

func (m *schemaMaker) readComments(spec *ast.TypeSpec) {
	declared, ok := spec.Type.(*ast.StructType)
	if !ok {
		return
	}
	for _, field := range declared.Fields.List {
		for _, name := range field.Names {
			m.comments[spec.Name.Name+"."+name.Name] = strings.Join(strings.Fields(field.Doc.Text()), " ")
		}
	}
}

func (m *schemaMaker) of(t reflect.Type) *schema {
	switch t {
	case reflect.TypeFor[time.Duration]():
		return &schema{Type: []string{"string", "integer"}, Examples: []string{"30s", "5m", "24h"}}
	case reflect.TypeFor[Size]():
		return &schema{Type: []string{"string", "integer"}, Examples: []string{"64KiB", "256MiB", "2GiB"}}
	case reflect.TypeFor[ESI]():
		return &schema{Type: []string{"boolean", "string"}, Examples: []string{"always"}}
	case reflect.TypeFor[slog.Level]():
		return &schema{Type: []string{"string"}, Examples: []string{"debug", "info", "warn", "error"}}
	}
	switch kind := t.Kind(); {
	case kind == reflect.Pointer:
		return m.of(t.Elem())
	case kind == reflect.Struct:
		if m.definitions[t.Name()] == nil {
			m.definitions[t.Name()] = &schema{} // a Match holds a Match
			m.definitions[t.Name()] = m.ofStruct(t)
		}
		return &schema{AllOf: []*schema{{Ref: "#/definitions/" + t.Name()}}}
	case kind == reflect.Slice && t.Elem().Kind() == reflect.Struct:
		return &schema{Type: []string{"array", "null"}, Items: m.of(t.Elem())}
	case kind == reflect.Slice:
		return &schema{Type: []string{"array", "string", "number", "boolean", "null"}, Items: m.of(t.Elem())}
	case kind == reflect.Map:
		return &schema{Type: []string{"object"}, Patterns: map[string]*schema{"": m.of(t.Elem())}}
	case kind == reflect.Bool:
		return &schema{Type: []string{"boolean"}}
	case t == reflect.TypeFor[int]():
		return &schema{Type: []string{"integer"}}
	case kind == reflect.Float64:
		return &schema{Type: []string{"number"}}
	}
	return &schema{Type: []string{"string", "number", "boolean"}} // YAML reads "off" and "1" as it likes
}

func (m *schemaMaker) ofStruct(t reflect.Type) *schema {
	s := &schema{Type: []string{"object"}, Properties: map[string]*schema{}, Others: json.RawMessage("false")}
	for field := range t.Fields() {
		if !field.IsExported() {
			continue
		}
		property := m.of(field.Type)
		switch name := t.Name() + "." + field.Name; {
		case name == "Route.Host":
			property = m.of(reflect.TypeFor[[]string]())
		case field.Name == "Preset":
			files, _ := presets.ReadDir("presets")
			for _, file := range files {
				property.Examples = append(property.Examples, strings.TrimSuffix(file.Name(), ".yaml"))
			}
		}
		property.Description = strings.Replace(m.comments[t.Name()+"."+field.Name], field.Name, keyOf(field.Name), 1)
		s.Properties[keyOf(field.Name)] = property
	}
	return s
}

func TestSchemaIsThatOfTheSettings(t *testing.T) {
	m := newSchemaMaker(t)
	root := m.ofStruct(reflect.TypeFor[Config]())
	root.Dialect, root.Description, root.Definitions = "http://json-schema.org/draft-07/schema#", "The configuration file of Cairn.", m.definitions
	want, err := json.MarshalIndent(root, "", " ")
	want = append(want, '\n')
	if err == nil && os.Getenv("UPDATE_SCHEMA") != "" {
		err = os.WriteFile(schemaFile, want, 0o644)
	}
	if err != nil {
		t.Fatal(err)
	}
	if got, _ := os.ReadFile(schemaFile); !bytes.Equal(got, want) {
		t.Errorf("%s is out of date; run UPDATE_SCHEMA=1 go test ./config", schemaFile)
	}
}
