//go:build unix

package main

import (
	"regexp"
	"strings"
	"testing"

	"github.com/alecthomas/kong"
)

func TestManPageHasWhatHelpHas(t *testing.T) {
	t.Parallel()
	page, status := finish(t, "man")
	help, _ := finish(t, "--help")
	commands := regexp.MustCompile(`(?m)^  ([a-z]+)( .*)?\n    \S`).FindAllStringSubmatch(help, -1)
	if status != 0 || len(commands) < 10 {
		t.Fatalf("cairn man ended with %d, and the help has %d commands:\n%s", status, len(commands), help)
	}
	section := func(command string) string {
		_, text, found := strings.Cut(page, "\n.SS cairn "+command+" ")
		if !found {
			t.Errorf("the page lacks cairn %s", command)
		}
		text, _, _ = strings.Cut(text, "\n.S")
		return text
	}
	for _, command := range commands {
		name := command[1]
		text := section(name)
		if strings.Contains(text, "It takes the settings of cairn serve.") {
			text += section("serve")
		}
		help, _ := finish(t, name+" --help")
		for _, flag := range regexp.MustCompile(`(?m)^ {2,6}(?:-\w, )?(--[a-z0-9-]+)`).FindAllStringSubmatch(help, -1) {
			entry := regexp.MustCompile(`(?m)^\\fB.*` + regexp.QuoteMeta(roff(flag[1])) + `(=|\\fR)`)
			if flag[1] != "--help" && flag[1] != "--version" && !entry.MatchString(text) {
				t.Errorf("the page lacks cairn %s %s", name, flag[1])
			}
		}
	}
	if n := strings.Count(page, "($CAIRN_MAX_VARIANTS)"); n != 1 {
		t.Errorf("the page lists a setting %d times, want once", n)
	}
}

func TestManPageEscapesHelp(t *testing.T) {
	t.Parallel()
	var cli struct {
		Try struct {
			Path   string `help:".so isn't a \\request."`
			Secret bool   `hidden:""`
		} `cmd:""`
	}
	page := manPage(kong.Must(&cli).Model)
	if want := "\n" + `\&.so isn\(aqt a \erequest.` + "\n"; !strings.Contains(page, want) || strings.Contains(page, `\-\-secret`) {
		t.Errorf("want %q, and no hidden flag, in:\n%s", want, page)
	}
}

func TestManIsHidden(t *testing.T) {
	t.Parallel()
	for _, line := range []string{"--help", "man", "completion bash", "completion zsh", "completion fish"} {
		if text, status := finish(t, line); status != 0 || regexp.MustCompile(`\bman\b`).MatchString(text) {
			t.Errorf("cairn %s ended with %d, or offers the command man:\n%s", line, status, text)
		}
	}
}
