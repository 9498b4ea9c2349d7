package disk

import (
	"os"

	"golang.org/x/sys/unix"
)

// syncFileSystem makes all writes to the file system of dir outlast a power cut.
func syncFileSystem(dir *os.File) error { return unix.Syncfs(int(dir.Fd())) }
