//go:build linux

// Bench measures Cairn against Varnish, nginx, HAProxy and a bare fasthttp handler.
// docs/performance.md describes its trials. Run it from the root of the checkout:
//
//	go run ./bench [-trials all] [-sizes 1KiB,100KiB,1MiB] [-rounds 5] [-duration 5s] [-only cairn,nginx] [-json]
//
// Each server is pinned to one core, and the load and the origin to another.
// Rounds are interleaved so that a drift in the machine's speed affects all
// alike. Requests are divided by the CPU time of the server's whole process tree,
// not by wall time, because wrk on one core cannot saturate the faster ones.
// A round of hits that reaches the origin, or any that fails a request or
// serves a wrong body, ends the run.
//
// Bench needs Linux and two cores. It installs nothing: it names what is
// missing, and skips the peers that it cannot run.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"syscall"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("bench: ")

	if len(os.Args) == 4 && os.Args[1] == bareSubcommand {
		log.Fatal(serveBare(os.Args[2], os.Args[3]))
	}

	if len(os.Args) == 4 && os.Args[1] == h3loadSubcommand {
		if err := sendH3load(os.Args[2], os.Args[3]); err != nil {
			log.Fatal(err)
		}
		return
	}

	opts, err := parseOptions(os.Args[1:])
	if errors.Is(err, flag.ErrHelp) {
		return
	}
	if err != nil {
		log.Print(err)
		os.Exit(2)
	}
	if err := run(opts); err != nil {
		log.Fatal(err)
	}
}

func run(opts options) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	dir, err := os.MkdirTemp("", "cairn-bench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)

	rep, err := measureAll(ctx, opts, dir)
	if err == nil && opts.plot != "" {
		err = os.WriteFile(opts.plot, rep.chart().SVG(), 0o666)
	}
	switch {
	case ctx.Err() != nil:
		return errors.New("interrupted")
	case err != nil:
		return err
	case opts.json:
		return rep.writeJSON(os.Stdout)
	default:
		return rep.writeTable(os.Stdout)
	}
}

func measureAll(ctx context.Context, opts options, dir string) (report, error) {
	serverCore, loadCore, err := pickCores()
	if err != nil {
		return report{}, err
	}
	tools, err := gatherTools(ctx, opts, dir)
	if err != nil {
		return report{}, err
	}
	if err := pinSelf(loadCore); err != nil {
		return report{}, err
	}
	b := benchmark{opts: opts, tools: tools, dir: dir, serverCore: serverCore, loadCore: loadCore}
	rep := report{
		Connections:  connections,
		Rounds:       opts.rounds,
		RoundSeconds: opts.duration.Seconds(),
		Skipped:      tools.skipped,
	}
	for _, t := range opts.trials {
		results, err := b.measure(ctx, t)
		if err != nil {
			return report{}, fmt.Errorf("%s: %w", t.name, err)
		}
		rep.Results = append(rep.Results, results...)
	}
	return rep, nil
}
