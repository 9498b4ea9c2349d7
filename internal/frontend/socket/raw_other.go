//go:build !linux || !(amd64 || arm64)

package socket

import (
	"errors"
	"net"
	"os"
	"time"
)

// Here connections are read and written through package net alone.

type (
	rawReader struct{}
	rawWriter struct{}
)

func newRawSocket(net.Conn) (*rawReader, *rawWriter) { return nil, nil }

func (*rawReader) read([]byte) (int, error) { return 0, errors.ErrUnsupported }
func (*rawReader) await() error             { return errors.ErrUnsupported }
func (*rawReader) stop()                    {}
func (*rawWriter) write(_, _ []byte) int    { return 0 }

func (*rawWriter) sendFile(net.Conn, *os.File, int64, int64, bool, time.Duration) (int64, error) {
	return 0, errors.ErrUnsupported
}
