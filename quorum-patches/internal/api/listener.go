package api

import (
	"fmt"
	"net"
	"sync"
	"time"

	"wattmesh/node/internal/jsonrpc"
)

// maxConnections is for all ports together.
const maxConnections = 1024

// limitedListener turns a connection away, with the reason, when there is no room for it.
type limitedListener struct {
	net.Listener
	room *jsonrpc.Lane
}

func (l limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		} else if l.room.TryAcquire(1) {
			return countedConn{conn.(*net.TCPConn), sync.OnceFunc(func() { l.room.Release(1) })}, nil
		}
		// Closing with the request unread would reset the connection, and lose the answer.
		conn.SetDeadline(time.Now().Add(5 * time.Millisecond))
		conn.Read(make([]byte, maxHeaderBytes))
		conn.SetDeadline(time.Now().Add(5 * time.Millisecond))
		fmt.Fprintf(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\n\r\nthe node has %d connections; close some\n", maxConnections)
		conn.Close()
	}
}

type countedConn struct {
	*net.TCPConn
	release func()
}

func (c countedConn) Close() error {
	c.release()
	return c.TCPConn.Close()
}
