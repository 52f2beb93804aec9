package mesh

import (
	"net"
	"syscall"

	"github.com/ethereum/go-ethereum/log"
)

const (
	tcpNotSentLowat = 25 // absent from package syscall
	maxUnsentBytes  = 4 << 10
)

// limitUnsent keeps the backlog of a slow link in our queues, where a vote can overtake it, and out of the kernel's.
func limitUnsent(socket net.Conn) {
	tcp, ok := socket.(*net.TCPConn)
	if !ok {
		return
	}
	raw, err := tcp.SyscallConn()
	if err == nil {
		// Control fails only on a closed socket, which the handshake reports.
		_ = raw.Control(func(fd uintptr) {
			err = syscall.SetsockoptInt(int(fd), syscall.IPPROTO_TCP, tcpNotSentLowat, maxUnsentBytes)
		})
	}
	if err != nil {
		log.Debug("Votes may queue behind transactions on this link", "err", err)
	}
}
