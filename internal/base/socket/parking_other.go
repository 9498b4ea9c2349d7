//go:build !linux || !(amd64 || arm64)

package socket

import "time"

// Parking exists only on Linux. Elsewhere an idle connection keeps its goroutine.
type Parking struct{}

// NewParking returns nil.
func NewParking() *Parking { return nil }

// Takes reports false.
func (*Parking) Takes(*Conn) bool { return false }

// Park wakes the connection at once.
func (*Parking) Park(_ *Conn, _ time.Time, wake func(readable bool)) { wake(true) }

// Close does nothing.
func (*Parking) Close() {}
