package main

import (
	"os"
	"path/filepath"
	"strings"
)

// checkPlot refuses a name for a plot that would mislead, or overwrite the input.
func checkPlot(plot, input string) error {
	in, inErr := os.Stat(input)
	if out, err := os.Stat(plot); err == nil && inErr == nil && os.SameFile(in, out) {
		return usageError("--plot names the file that is being read; choose another")
	}
	if extension := filepath.Ext(plot); extension != "" && !strings.EqualFold(extension, ".svg") {
		return usageError("--plot draws SVG; give the file that ending, not " + extension)
	}
	return nil
}
