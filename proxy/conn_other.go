//go:build !unix

package proxy

import "net"

// hungUp cannot tell here. The client's leaving shows at the next write.
func hungUp(net.Conn) bool { return false }
