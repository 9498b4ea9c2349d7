//go:build !unix

package socket

// peerClosed cannot tell here. The client's leaving shows at the next write.
func peerClosed(uintptr) bool { return false }

func isReadable(uintptr) bool { return false }
