//go:build !linux

package store

import (
	"errors"
	"os"
)

func memoryFile(int64) (*os.File, error) { return nil, errors.ErrUnsupported }
