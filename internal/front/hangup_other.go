//go:build !unix

package front

import "net"

// hungUp cannot tell here. The client's leaving shows at the next write.
func hungUp(net.Conn) bool { return false }
