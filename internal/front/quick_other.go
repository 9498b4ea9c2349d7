//go:build !linux || !(amd64 || arm64)

package front

import (
	"errors"
	"net"
	"os"
	"time"
)

// Here connections are read and written through package net alone.

type (
	quickReader struct{}
	quickWriter struct{}
)

func newQuick(net.Conn) (*quickReader, *quickWriter) { return nil, nil }

func (*quickReader) read([]byte) (int, error) { return 0, errors.ErrUnsupported }
func (*quickReader) await() error             { return errors.ErrUnsupported }
func (*quickReader) stop()                    {}
func (*quickWriter) write(_, _ []byte) int    { return 0 }

func (*quickWriter) sendFile(net.Conn, *os.File, int64, int64, bool, time.Duration) (int64, error) {
	return 0, errors.ErrUnsupported
}
