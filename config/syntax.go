package config

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	"go.yaml.in/yaml/v4"
)

// explainSyntax adds the likely cause to the parser's own words, which seldom name it.
func explainSyntax(text string, syntax *yaml.LoadError) error {
	// A key that lacks its colon is found out only on the next line.
	line, at := "", syntax.Mark.Line
	if strings.Contains(syntax.Message, "expected ':'") {
		at = syntax.ContextMark.Line
	}
	if lines := strings.Split(text, "\n"); at >= 1 && at <= len(lines) {
		line = lines[at-1]
	}
	for _, c := range []struct{ looksLike, hint string }{
		{`^ *\t`, "YAML is indented with spaces, not tabs"},
		{`[-:\[,] *\*`, "a value that begins with * needs quotes"},
		{`: +(- *(#|$)|\[[0-9a-fA-F:]+\]:)`, "this value needs quotes"},
		{`[{\[].*[^\s{\[,"']\{\w+\}|: +\{\w+\}`, "a value with a placeholder needs quotes"},
		{`"[^"]*\\[^"\\nt]`, "a backslash within double quotes must be doubled; or use single quotes"},
		{`^ *[\w-]+ *=`, "write key: value"},
	} {
		if regexp.MustCompile(c.looksLike).MatchString(line) {
			return fmt.Errorf("%s (%s)", syntax.Message, c.hint)
		}
	}
	if strings.Contains(syntax.Message, "not allowed in this context") {
		return fmt.Errorf("%s (check the indentation of this line and the next, and that a space follows each colon)", syntax.Message)
	}
	return errors.New(syntax.Message)
}

// checkSpaces finds the no-break spaces that come with text copied from a web page,
// where YAML needs real ones.
func (d *decoder) checkSpaces(text string) error {
	found := regexp.MustCompile(`(?m)^[ -]*(?:[\w-]+: *)?(\x{a0})`).FindStringSubmatchIndex(text)
	if found == nil {
		return nil
	}
	line, column := strings.Count(text[:found[0]], "\n")+1, utf8.RuneCountInString(text[found[0]:found[2]])+1
	return &Error{Where: d.place(line, column), Err: errors.New("this is a no-break space; type a plain one in its place")}
}
