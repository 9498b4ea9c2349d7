package main

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

type shell string

type completionCommand struct {
	Shell shell `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

func (*completionCommand) Help() string {
	return `Examples:

    source <(cairn completion bash)
    cairn completion fish | source`
}

func (c *completionCommand) Run(term *console, line *kong.Context) error {
	var script strings.Builder
	commands := slices.DeleteFunc(slices.Clone(line.Model.Children), func(command *kong.Node) bool { return command.Hidden })
	switch c.Shell {
	case "fish":
		writeFish(&script, commands)
	case "zsh":
		writeZsh(&script, commands)
	default:
		writeBash(&script, commands)
	}
	_, err := io.WriteString(term.out, script.String())
	return err
}

// writeBash completes commands and flags, and leaves the rest to file names.
func writeBash(script io.Writer, commands []*kong.Node) {
	var names []string
	fmt.Fprint(script, "_cairn() {\n\tlocal word=${COMP_WORDS[COMP_CWORD]} words=\n\tcase $COMP_CWORD:${COMP_WORDS[1]}:$word in\n")
	for _, command := range commands {
		names = append(names, command.Name)
	}
	fmt.Fprintf(script, "\t1:*) words='%s --help --version' ;;\n", strings.Join(names, " "))
	for _, command := range commands {
		fmt.Fprintf(script, "\t*:%s:-*) words='--help", command.Name)
		for _, flag := range visibleFlags(command.Flags) {
			fmt.Fprint(script, " --", flag.Name)
		}
		fmt.Fprint(script, "' ;;\n")
	}
	fmt.Fprint(script, "\tesac\n\tCOMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F _cairn cairn\n")
}

// zshScript works both as the file _cairn on fpath, whose body zsh runs as the function, and when it is sourced.
const zshScript = `#compdef cairn
_cairn() {
	local -a choices
	case $CURRENT:$words[2]:$PREFIX in
	2:*:-*) choices=(--help --version) ;;
%s	*) _files; return ;;
	esac
	_describe cairn choices
}
if [[ $funcstack[1] == _cairn ]]; then
	_cairn "$@"
else
	(( $+functions[compdef] )) || { autoload -U compinit && compinit }
	compdef _cairn cairn
fi
`

func writeZsh(script io.Writer, commands []*kong.Node) {
	var cases strings.Builder
	choice := func(name, help string) {
		fmt.Fprintf(&cases, "\t\t'%s:%s'\n", name, strings.ReplaceAll(firstSentence(help), `'`, `'\''`))
	}
	cases.WriteString("\t2:*) choices=(\n")
	for _, command := range commands {
		choice(command.Name, command.Help)
	}
	cases.WriteString("\t) ;;\n")
	for _, command := range commands {
		fmt.Fprintf(&cases, "\t*:%s:-*) choices=(--help\n", command.Name)
		for _, flag := range visibleFlags(command.Flags) {
			choice("--"+flag.Name, flag.Help)
		}
		cases.WriteString("\t) ;;\n")
	}
	fmt.Fprintf(script, zshScript, cases.String())
}

func writeFish(script io.Writer, commands []*kong.Node) {
	quote := func(help string) string {
		return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(firstSentence(help)) + "'"
	}
	for _, command := range commands {
		fmt.Fprintf(script, "complete -c cairn -f -n __fish_use_subcommand -a %s -d %s\n", command.Name, quote(command.Help))
		for _, flag := range visibleFlags(command.Flags) {
			fmt.Fprintf(script, "complete -c cairn -n '__fish_seen_subcommand_from %s' -l %s -d %s\n", command.Name, flag.Name, quote(flag.Help))
		}
	}
}

func visibleFlags(flags []*kong.Flag) []*kong.Flag {
	return slices.DeleteFunc(slices.Clone(flags), func(flag *kong.Flag) bool { return flag.Hidden })
}

func firstSentence(help string) string {
	sentence, _, _ := strings.Cut(strings.TrimSuffix(help, "."), ". ")
	return sentence
}
