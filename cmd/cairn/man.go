package main

import (
	"fmt"
	"io"
	"reflect"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// manCommand prints cairn(1). The page is made from the same model as --help, so it cannot go stale.
type manCommand struct{}

const manClosing = `.SH ENVIRONMENT
A flag beats its variable, which beats the file. Secrets have no flag, which other users could read.
.TP
.B CAIRN_SECRET
The secret that the nodes of a fleet share.
.TP
.B CAIRN_ADMIN_TOKEN
The token of the admin port.
.SH SIGNALS
.TP
.B SIGHUP
A node reloads its routes and certificates, and reopens the access log.
.TP
.BR SIGTERM ", " SIGINT
A node drains and stops. A second signal stops it at once.
.SH FILES
.TP
.I /etc/cairn/cairn.yaml
The settings of the systemd service.
.TP
.I /var/lib/cairn
Where that service keeps its ACME account and certificates.
.SH EXIT STATUS
0 for success, 2 for a mistake in the command line or the settings, and 1 for any other failure.
.SH SEE ALSO
The folder docs in Cairn's source, https://github.com/cairnproxy/cairn
`

func (*manCommand) Run(term *console, line *kong.Context) error {
	_, err := io.WriteString(term.out, manPage(line.Model))
	return err
}

func manPage(app *kong.Application) string {
	var page strings.Builder
	// Hyphenation would break the names of flags and variables.
	fmt.Fprintf(&page, ".TH CAIRN 1 \"\" \"cairn %s\" \"User Commands\"\n.nh\n.ad l\n", roff(version()))
	page.WriteString(".SH NAME\ncairn \\- caching reverse proxy\n.SH SYNOPSIS\n.B cairn\n.I command\n.RI [ flags ]\n.SH DESCRIPTION\n")
	writeManText(&page, app.Help)
	page.WriteString(".SH OPTIONS\n")
	writeManFlags(&page, app.Flags)

	page.WriteString(".SH COMMANDS\n")
	var earlier []*kong.Node
	for _, command := range app.Leaves(true) {
		writeManCommand(&page, command, earlier)
		earlier = append(earlier, command)
	}
	return page.String() + manClosing
}

func writeManCommand(page io.Writer, command *kong.Node, earlier []*kong.Node) {
	fmt.Fprintf(page, ".SS cairn %s\n", roff(command.Summary()))
	writeManText(page, command.Help+"\n\n"+command.Detail)
	for _, argument := range command.Positional {
		fmt.Fprintf(page, ".TP\n.I %s\n%s\n", roff(argument.Summary()), roff(argument.Help))
	}

	// Several commands take all the settings of a node, which are listed only once.
	flags := command.Flags
	first := slices.IndexFunc(earlier, takesSettings)
	if first >= 0 && takesSettings(command) {
		writeManText(page, "It takes the settings of cairn "+earlier[first].Path()+".")
		flags = slices.DeleteFunc(slices.Clone(flags), func(flag *kong.Flag) bool {
			return slices.ContainsFunc(earlier[first].Flags, func(listed *kong.Flag) bool {
				return listed.Name == flag.Name && listed.Help == flag.Help
			})
		})
	}
	writeManFlags(page, flags)
}

func takesSettings(command *kong.Node) bool {
	for _, field := range command.Target.Fields() {
		if field.Type() == reflect.TypeFor[settings]() {
			return true
		}
	}
	return false
}

// writeManFlags lists the flags that have no group, and then each group under its title.
func writeManFlags(page io.Writer, flags []*kong.Flag) {
	titles, groups := []string{""}, map[string][]*kong.Flag{}
	for _, flag := range visibleFlags(flags) {
		title := ""
		if flag.Group != nil {
			title = flag.Group.Title
		}
		if !slices.Contains(titles, title) {
			titles = append(titles, title)
		}
		groups[title] = append(groups[title], flag)
	}
	for _, title := range titles {
		if title != "" {
			fmt.Fprintf(page, ".PP\n.I %s\n", roff(title))
		}
		for _, flag := range groups[title] {
			fmt.Fprintf(page, ".TP\n\\fB%s\\fR\n%s\n", roff(flag.String()), roff(flag.Help))
			for _, name := range flag.Envs {
				fmt.Fprintf(page, "($%s)\n", roff(name))
			}
		}
	}
}

// writeManText writes paragraphs. An indented one is an example, and keeps its lines.
func writeManText(page io.Writer, text string) {
	for paragraph := range strings.SplitSeq(strings.TrimRight(text, "\n"), "\n\n") {
		fmt.Fprintln(page, ".PP")
		for line := range strings.Lines(paragraph) {
			if strings.HasPrefix(line, " ") {
				// Unlike .EX, this lets a long command wrap.
				fmt.Fprintf(page, ".in +8n\n.ti -4n\n%s\n.in\n", roff(strings.TrimSpace(line)))
			} else {
				fmt.Fprintln(page, roff(strings.TrimSpace(line)))
			}
		}
	}
}

// roff escapes a line, so that it is not taken for a request, and can be pasted from the page into a shell.
func roff(line string) string {
	line = strings.NewReplacer(`\`, `\e`, `-`, `\-`, `'`, `\(aq`, `"`, `\(dq`, "`", `\(ga`, `~`, `\(ti`, `^`, `\(ha`, "\n", " ").Replace(line)
	if strings.HasPrefix(line, ".") {
		return `\&` + line
	}
	return line
}
