//go:build linux

// Fleet puts real Cairn processes through drills: it grows, shrinks, restarts,
// breaks and purges them under steady load, and checks every body. Run it from the
// root of the checkout:
//
//	go run ./bench/fleet [-only grow,partition]
//	go run ./bench/fleet -only million,gossip,soak [-soak 30m]
//
// Each drill has a fleet and an origin of its own, and prints one line of figures
// with their targets. The exit status is 1 if any is missed, and the nodes' logs
// are then kept.
//
// Traffic stays on loopback, but for the partition drill's, which stays in network
// namespaces that it makes. That one needs root and iproute2.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"os"
	"os/signal"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

func main() {
	log.SetFlags(0)
	log.SetPrefix("fleet: ")

	only := flag.String("only", "", "the drills to run, separated by commas: "+drillNames())
	soakTime := flag.Duration("soak", 30*time.Minute, "how long the soak drill lasts; it runs only if -only names it")
	flag.Parse()
	drills, err := selectDrills(*only, *soakTime)
	if flag.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q; name drills with -only", flag.Arg(0))
	}
	if err != nil {
		log.Print(err)
		os.Exit(2)
	}
	if err := run(drills); err != nil {
		log.Fatal(err)
	}
}

func run(drills []drill) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer stop()

	dir, err := os.MkdirTemp("", "cairn-fleet-")
	if err != nil {
		return err
	}
	var missed []string
	defer func() {
		if missed == nil {
			_ = os.RemoveAll(dir) // it is only temporary
		}
	}()
	binary, err := proc.BuildCairn(ctx, dir)
	if err != nil {
		return err
	}
	defer os.Remove(binary)

	for _, d := range drills {
		figures, err := d.run(ctx, binary, filepath.Join(dir, d.name))
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		verdict, text := judge(figures, err)
		fmt.Printf("%-4s %-15s %s\n", verdict, d.name, text)
		if verdict == verdictMiss {
			missed = append(missed, d.name)
		}
	}
	if missed != nil {
		return fmt.Errorf("missed %s; the nodes' logs are in %s", strings.Join(missed, ", "), dir)
	}
	return nil
}
