//go:build !linux

package netaddr

import "net"

func listenConfig() *net.ListenConfig { return &net.ListenConfig{} }
