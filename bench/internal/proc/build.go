//go:build linux

package proc

import (
	"context"
	"fmt"
	"log"
	"os"
	"os/exec"
	"path/filepath"
)

// BuildCairn builds the checkout in the working directory into dir, and returns the
// path of the binary.
func BuildCairn(ctx context.Context, dir string) (string, error) {
	const mainPackage = "./cmd/cairn"
	if _, err := os.Stat(mainPackage); err != nil {
		return "", fmt.Errorf("run from the root of the checkout: %w", err)
	}
	log.Printf("building %s", mainPackage)
	path := filepath.Join(dir, "cairn")
	if output, err := exec.CommandContext(ctx, "go", "build", "-o", path, mainPackage).CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", mainPackage, err, output)
	}
	return path, nil
}
