//go:build linux

package proc

import "net"

// FreeLoopbackAddrs holds each port until all are chosen, so that they differ.
func FreeLoopbackAddrs(count int) ([]string, error) {
	var addrs []string
	for range count {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return nil, err
		}
		defer listener.Close()
		addrs = append(addrs, listener.Addr().String())
	}
	return addrs, nil
}
