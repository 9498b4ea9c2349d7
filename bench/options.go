//go:build linux

package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

type options struct {
	trials     []trial
	contenders []contender
	rounds     int
	duration   time.Duration
	json       bool
	plot       string
	baseline   string // another cairn binary, or ""
}

func parseOptions(args []string) (options, error) {
	var opts options
	flags := flag.NewFlagSet("bench", flag.ContinueOnError)
	trials := flags.String("trials", "hit", "any of hit, h2, h3, tls, connect, latency, miss, pass, peer, rules, esi, disk, spread, many, idle and zipf; or all")
	sizes := flags.String("sizes", "1KiB", "object sizes for hit, such as 1KiB,100KiB,1MiB")
	flags.StringVar(&opts.plot, "plot", "", "an SVG file in which to draw hit")
	flags.StringVar(&opts.baseline, "baseline", "", "another cairn binary, such as a release, to measure beside this checkout")
	only := flags.String("only", contenderNames(), "servers to measure")
	flags.IntVar(&opts.rounds, "rounds", 5, "rounds for each server and size")
	flags.DurationVar(&opts.duration, "duration", 5*time.Second, "length of a round, in whole seconds")
	flags.BoolVar(&opts.json, "json", false, "print JSON instead of a table")

	// The caller prints errors, once.
	flags.SetOutput(io.Discard)
	err := flags.Parse(args)
	if errors.Is(err, flag.ErrHelp) {
		flags.SetOutput(os.Stderr)
		flags.Usage()
	}
	switch {
	case err != nil:
		return options{}, err
	case flags.NArg() > 0:
		return options{}, fmt.Errorf("unexpected argument %q: see -help", flags.Arg(0))
	case opts.rounds < 1:
		return options{}, errors.New("-rounds must be at least 1")
	case opts.duration < time.Second || opts.duration%time.Second != 0:
		return options{}, errors.New("-duration must be whole seconds, 1s or more: wrk takes no fractions")
	}

	var parsed []byteSize
	for text := range strings.SplitSeq(*sizes, ",") {
		size, err := parseSize(text)
		if err != nil {
			return options{}, fmt.Errorf("-sizes: %w", err)
		}
		parsed = append(parsed, size)
	}
	opts.trials, err = selectTrials(allTrials(parsed), strings.Split(*trials, ","))
	if err != nil {
		return options{}, fmt.Errorf("-trials: %w", err)
	}
	opts.contenders, err = selectContenders(strings.Split(*only, ","))
	if err != nil {
		return options{}, fmt.Errorf("-only: %w", err)
	}
	return opts, nil
}

func selectContenders(names []string) ([]contender, error) {
	all := allContenders()
	for _, name := range names {
		if !slices.ContainsFunc(all, func(c contender) bool { return c.name == name }) {
			return nil, fmt.Errorf("unknown server %q: choose from %s", name, contenderNames())
		}
	}
	return slices.DeleteFunc(all, func(c contender) bool { return !slices.Contains(names, c.name) }), nil
}

func contenderNames() string {
	var names []string
	for _, c := range allContenders() {
		names = append(names, c.name)
	}
	return strings.Join(names, ",")
}

type byteSize int

const (
	kib byteSize = 1 << 10
	mib byteSize = 1 << 20

	// maxObjectSize fits many times over in each server's cache.
	maxObjectSize = 16 * mib
)

func parseSize(text string) (byteSize, error) {
	digits := strings.TrimRight(text, "KMiB")
	unit := map[string]byteSize{"B": 1, "KiB": kib, "MiB": mib}[text[len(digits):]]
	count, err := strconv.Atoi(digits)
	if err != nil || unit == 0 || count < 1 || byteSize(count) > maxObjectSize/unit {
		return 0, fmt.Errorf("%q is not a size from 1B to %v, such as 100KiB", text, maxObjectSize)
	}
	return byteSize(count) * unit, nil
}

func (s byteSize) String() string {
	switch {
	case s%mib == 0:
		return fmt.Sprintf("%dMiB", s/mib)
	case s%kib == 0:
		return fmt.Sprintf("%dKiB", s/kib)
	default:
		return fmt.Sprintf("%dB", int(s))
	}
}
