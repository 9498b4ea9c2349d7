//go:build !linux || !(amd64 || arm64)

package socket

import (
	"errors"
	"net"
	"os"
)

// rawSocket is never made here: connections are read and written through package net alone.
type rawSocket struct{}

func newRawSocket(net.Conn) *rawSocket { return nil }

func (*rawSocket) read([]byte) (int, error)         { return 0, errors.ErrUnsupported }
func (*rawSocket) expectPauses(bool)                {}
func (*rawSocket) unsent() int                      { return 0 }
func (*rawSocket) quiet() bool                      { return true }
func (*rawSocket) tryWrite(_, _ []byte, _ bool) int { return 0 }
func (*rawSocket) writeAndAwait([]byte) int         { return 0 }

func (*socket) sendFile(*os.File, int64, int64, bool) (int64, error) { return 0, errors.ErrUnsupported }

// LimitUnsent does nothing here.
func (*Conn) LimitUnsent() {}
