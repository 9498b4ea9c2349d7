//go:build !linux || !(amd64 || arm64)

package socket

import "time"

// Parking exists only on Linux. Elsewhere an idle connection keeps its goroutine.
type Parking struct{}

// NewParking returns nil.
func NewParking() *Parking { return nil }

// Takes reports false.
func (*Parking) Takes(*Conn) bool { return false }

// Park reports false.
func (*Parking) Park(*Conn, time.Time, func(readable bool)) bool { return false }

// Close does nothing.
func (*Parking) Close() {}
