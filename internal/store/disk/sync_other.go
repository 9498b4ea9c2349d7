//go:build unix && !linux

package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncFileSystem makes all writes to any file system outlast a power cut.
func syncFileSystem(*os.File) error {
	unix.Sync() //nolint:errcheck // on some systems it returns nothing
	return nil
}
