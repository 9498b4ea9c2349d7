package accesslog

import (
	"os"
	"sync/atomic"
)

// reopenable is a file that can be replaced while a write to it is blocked.
type reopenable struct {
	path    string
	current atomic.Pointer[os.File]
}

const standardOutput = "-"

func (r *reopenable) open() error {
	if r.path == standardOutput {
		return nil
	}
	file, err := os.OpenFile(r.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err == nil {
		_ = r.replace(file) // trouble with the old file is no reason to keep it
	}
	return err
}

func (r *reopenable) replace(with *os.File) error {
	if old := r.current.Swap(with); old != nil {
		return old.Close()
	}
	return nil
}

func (r *reopenable) Write(p []byte) (int, error) {
	if r.path == standardOutput {
		return os.Stdout.Write(p)
	}
	file := r.current.Load()
	n, err := file.Write(p)
	if next := r.current.Load(); err != nil && n == 0 && next != file { // it was closed just before
		return next.Write(p)
	}
	return n, err
}
