//go:build !unix

package disk

import (
	"errors"
	"os"
)

func lockExclusively(*os.File) error { return errors.New("the disk tier needs a Unix") }

func openExisting(path string, mode int) (*os.File, error) { return os.OpenFile(path, mode, 0) }

func syncFileSystem(*os.File) error { return errors.ErrUnsupported }
