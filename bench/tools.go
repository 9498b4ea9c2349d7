//go:build linux

package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/cairnproxy/cairn/bench/internal/proc"
)

// A toolbox holds the programs that a run uses.
type toolbox struct {
	wrk, h2load string
	// programs maps the name of each runnable contender to its executable.
	programs map[string]string
	skipped  []string
}

// gatherTools finds wrk and the peers, reports those missing, and builds Cairn into dir.
func gatherTools(ctx context.Context, opts options, dir string) (toolbox, error) {
	contenders := opts.contenders
	tools := toolbox{wrk: findProgram("wrk"), h2load: findProgram("h2load"), programs: map[string]string{}, skipped: []string{}}
	var missingPackages []string
	if tools.wrk == "" {
		log.Print("wrk is missing")
		missingPackages = append(missingPackages, "wrk")
	}
	for _, c := range contenders {
		if c.program == "" {
			continue
		}
		if path := findProgram(c.program); path != "" {
			tools.programs[c.name] = path
			continue
		}
		log.Printf("%s is missing: skipping %s", c.program, c.name)
		tools.skipped = append(tools.skipped, c.name)
		missingPackages = append(missingPackages, c.aptPackage)
	}
	if len(missingPackages) > 0 {
		log.Printf("to install: apt-get install %s", strings.Join(missingPackages, " "))
	}
	if tools.wrk == "" {
		return toolbox{}, errors.New("cannot generate load without wrk")
	}
	if tools.h2load == "" && slices.ContainsFunc(opts.trials, func(t trial) bool { return t.protocol >= secureHTTP2 }) {
		return toolbox{}, errors.New("cannot generate HTTP/2 load without h2load: apt-get install nghttp2-client")
	}
	if len(tools.skipped) == len(contenders) {
		return toolbox{}, errors.New("no server is left to measure")
	}

	for _, c := range contenders {
		var err error
		switch c.name {
		case cairnName, withoutRulesName, overHTTP2Name:
			tools.programs[c.name], err = proc.BuildCairn(ctx, dir)
		case baselineName:
			if opts.baseline != "" {
				tools.programs[c.name], err = exec.LookPath(opts.baseline)
			}
		case bareName:
			tools.programs[c.name], err = os.Executable()
		}
		if err != nil {
			return toolbox{}, err
		}
	}
	return tools, nil
}

// findProgram returns the program's path, or "" if it is not installed.
// Debian puts servers in /usr/sbin, which only root has on its PATH.
func findProgram(name string) string {
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	return ""
}
