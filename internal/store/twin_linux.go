package store

import (
	"os"

	"golang.org/x/sys/unix"
)

func memoryFile(content []byte) (*os.File, error) {
	fd, err := unix.MemfdCreate("cairn", unix.MFD_CLOEXEC)
	if err != nil {
		return nil, err
	}
	file := os.NewFile(uintptr(fd), "twin")
	if _, err := file.Write(content); err != nil {
		_ = file.Close() // the first error is the one to report
		return nil, err
	}
	return file, nil
}
