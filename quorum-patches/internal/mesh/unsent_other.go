//go:build !linux

package mesh

import "net"

// limitUnsent needs a socket option of Linux.
func limitUnsent(net.Conn) {}
