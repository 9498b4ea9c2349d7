//go:build !linux

package store

import (
	"errors"
	"os"
)

func memoryFile() (*os.File, error)             { return nil, errors.ErrUnsupported }
func addHugePages(*os.File, int64, int64) error { return errors.ErrUnsupported }
func punchHole(*os.File, int64, int64)          {}
