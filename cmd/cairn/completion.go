package main

import (
	"fmt"
	"io"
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
	switch c.Shell {
	case "fish":
		writeFish(&script, line.Model.Children)
	case "zsh":
		script.WriteString("autoload -U +X compinit bashcompinit && compinit && bashcompinit\n")
		fallthrough
	default:
		writeBash(&script, line.Model.Children)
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
		for _, flag := range command.Flags {
			if !flag.Hidden {
				fmt.Fprint(script, " --", flag.Name)
			}
		}
		fmt.Fprint(script, "' ;;\n")
	}
	fmt.Fprint(script, "\tesac\n\tCOMPREPLY=($(compgen -W \"$words\" -- \"$word\"))\n}\ncomplete -o default -F _cairn cairn\n")
}

func writeFish(script io.Writer, commands []*kong.Node) {
	quote := func(help string) string {
		sentence, _, _ := strings.Cut(strings.TrimSuffix(help, "."), ". ")
		return "'" + strings.NewReplacer(`\`, `\\`, `'`, `\'`).Replace(sentence) + "'"
	}
	for _, command := range commands {
		fmt.Fprintf(script, "complete -c cairn -f -n __fish_use_subcommand -a %s -d %s\n", command.Name, quote(command.Help))
		for _, flag := range command.Flags {
			if !flag.Hidden {
				fmt.Fprintf(script, "complete -c cairn -n '__fish_seen_subcommand_from %s' -l %s -d %s\n", command.Name, flag.Name, quote(flag.Help))
			}
		}
	}
}
