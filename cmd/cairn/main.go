// Command cairn is a caching reverse proxy that forms a fleet by itself.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"reflect"
	"runtime"
	"runtime/debug"
	"strings"
	"syscall"

	"github.com/alecthomas/kong"

	"github.com/cairnproxy/cairn/config"
	"github.com/cairnproxy/cairn/cooperation"
	"github.com/cairnproxy/cairn/eviction"
	"github.com/cairnproxy/cairn/internal/observe/admin"
	"github.com/cairnproxy/cairn/internal/offline/replay"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

type commands struct {
	Serve   serveCommand   `cmd:"" help:"Run a node."`
	Check   checkCommand   `cmd:"" help:"Validate a file, and print the settings in force, with secrets masked."`
	Explain explainCommand `cmd:"" help:"Show the route, rules and name of a request, and what the origin would be sent."`
	Demo    demoCommand    `cmd:"" help:"Start a sample origin and three nodes, and print what to try."`

	Status statusCommand `cmd:"" help:"Show the nodes of a fleet, and how they are doing."`
	Health healthCommand `cmd:"" help:"Succeed if a node is ready."`
	Advise adviseCommand `cmd:"" help:"Show why requests reach the origin, and what to change."`
	Tail   tailCommand   `cmd:"" help:"Follow the fleet's requests, with the outcome of each and its reason."`
	List   listCommand   `cmd:"" help:"List what is cached."`
	Warm   warmCommand   `cmd:"" help:"Fetch a list of URLs, or a sitemap's, into the cache."`
	Locate locateCommand `cmd:"" help:"Show who owns and holds a URL, or why it is not cached."`
	Purge  purgeCommand  `cmd:"" help:"Remove objects from every node of a fleet."`
	Forget forgetCommand `cmd:"" help:"Remove a member that will not return."`

	Replay   replayCommand   `cmd:"" help:"Replay a trace or an access log, to compare policies and cache sizes."`
	Simulate simulateCommand `cmd:"" help:"Simulate a network of sites, to compare strategies."`

	Completion completionCommand `cmd:"" help:"Print a script that completes these commands in a shell."`
	Man        manCommand        `cmd:"" hidden:"" help:"Print the manual page."`
	Version    kong.VersionFlag  `env:"-" help:"Print the version."`
}

// console is a command's standard streams.
type console struct {
	in       io.Reader
	out, err io.Writer
}

func main() {
	// Go ends a crash with status 2, which here means wrong settings, and which a service manager
	// may therefore not restart. With this a crash ends by SIGABRT.
	if os.Getenv("GOTRACEBACK") == "" && len(os.Args) > 1 && os.Args[1] == "serve" {
		debug.SetTraceback("crash")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	os.Exit(run(ctx, os.Args[1:], &console{os.Stdin, os.Stdout, os.Stderr}))
}

func run(ctx context.Context, args []string, term *console) int {
	defaults := config.Default()
	var cli commands
	cli.Serve.Flags, cli.Check.Flags, cli.Health.Admin = settings(defaults), settings(defaults), defaults.Admin
	cli.Explain.Flags = settings(defaults)
	for _, r := range []*remote{
		&cli.Status.remote, &cli.Advise.remote, &cli.Tail.remote, &cli.List.remote, &cli.Warm.remote, &cli.Locate.remote, &cli.Purge.remote, &cli.Forget.remote,
	} {
		r.Admin = defaults.Admin
	}
	exited := false
	parser := kong.Must(&cli,
		kong.Name("cairn"),
		kong.Description("Cairn is a caching reverse proxy that forms a fleet by itself."),
		kong.Writers(term.out, term.err),
		kong.Exit(func(int) { exited = true }),
		kong.DefaultEnvars("CAIRN"),
		kong.PostBuild(defaultsFromValues),
		kong.PostBuild(readAsInFile),
		kong.BindTo(ctx, (*context.Context)(nil)),
		kong.Bind(term),
		kong.Vars{
			"version":        "cairn " + version() + " " + runtime.Version(),
			"policies":       listOf(eviction.Policies()),
			"replayPolicies": listOf(replay.Policies()),
			"strategies":     listOf(cooperation.Strategies()),
		},
	)
	if len(args) == 0 || args[0] == "help" {
		args = append(args[min(len(args), 1):], "--help")
	}

	command, err := parser.Parse(args)
	if exited { // after printing the help or the version
		return 0
	}
	if err == nil {
		err = command.Run()
	}
	return report(term, err)
}

// usageError is a mistake in the command line that the parser could not see.
type usageError string

func (e usageError) Error() string { return string(e) }

// report prints an error as one line, and returns the exit status.
func report(term *console, err error) int {
	if err == nil {
		return 0
	}
	text, status := err.Error(), exitFailure
	if setting, ok := errors.AsType[*config.Error](err); ok {
		text, status = setting.Error(), exitUsage
	} else if errors.As(err, new(admin.Mistake)) || errors.As(err, new(usageError)) {
		status = exitUsage
	} else if usage, ok := errors.AsType[*kong.ParseError](err); ok {
		help := "cairn --help"
		if command := usage.Context.Selected(); command != nil {
			help = "cairn " + command.Name + " --help"
		}
		text, status = fmt.Sprintf("%s (see %q)", text, help), exitUsage
	}
	fmt.Fprintln(term.err, "cairn:", strings.ReplaceAll(text, "\n", "; "))
	return status
}

// defaultsFromValues makes the values that flags start with their defaults, so
// that those are written down only in package config.
func defaultsFromValues(k *kong.Kong) error {
	for _, command := range k.Model.Children {
		for _, flag := range command.Flags {
			if !flag.Target.IsZero() {
				flag.Default, flag.HasDefault = fmt.Sprint(flag.Target.Interface()), true
				if list, ok := reflect.TypeAssert[[]string](flag.Target); ok {
					flag.Default = strings.Join(list, ",")
				}
				flag.Help += " Default: " + flag.Default + "."
			}
		}
	}
	return nil
}
