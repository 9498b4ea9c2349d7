//go:build !unix

package disk

import (
	"errors"
	"os"
)

func lockExclusively(*os.File) error { return errors.New("the disk tier needs a Unix") }

func openToRead(path string) (*os.File, error) { return os.Open(path) }

func syncFileSystem(*os.File) error { return errors.ErrUnsupported }
