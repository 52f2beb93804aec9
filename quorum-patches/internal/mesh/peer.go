package mesh

import (
	"crypto/ecdsa"
	"fmt"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/p2p/rlpx"
)

const (
	// MaxMessageBytes holds a full block with a justification, or one catch-up reply.
	MaxMessageBytes = 3 << 20
	// IdleTimeout is how long a peer may stay silent. Handlers must send more often than that.
	IdleTimeout = 4 * time.Second

	writeTimeout = 30 * time.Second // for each chunk
	writeChunk   = 16 << 10
	laneMessages = 512
	bulkMessages = 2048 // of about 4 KiB each
	laneBytes    = 8 << 20
)

// End is a node's key and a host:port of it.
type End struct {
	Key      *ecdsa.PublicKey
	Endpoint string
}

// Link describes a connection.
type Link struct {
	Remote  End
	Local   string // host:port
	Inbound bool
}

// Peer is an authenticated, encrypted connection to another node.
type Peer struct {
	Address common.Address // of its node key
	Link

	socket       *patientConn
	traffic      *traffic
	conn         *rlpx.Conn
	preferred    bool // dialled by the lower address; see Mesh.admit
	urgent, bulk lane
	closeOnce    sync.Once
	closed       chan struct{}
	served       chan struct{} // closed once the handler has returned
}

type packet struct {
	code    uint64
	payload []byte
}

type lane struct {
	packets chan packet
	bytes   atomic.Int64
}

func (l *lane) push(p packet) bool {
	if l.bytes.Add(int64(len(p.payload))) <= laneBytes {
		select {
		case l.packets <- p:
			return true
		default:
		}
	}
	l.bytes.Add(-int64(len(p.payload)))
	return false
}

// Send queues a message ahead of bulk traffic and never blocks. A message is never
// lost in silence: if the queue is full the peer is dropped, and both ends start afresh.
func (p *Peer) Send(code uint64, payload []byte) {
	if !p.urgent.push(packet{code, payload}) {
		log.Debug("Dropping a peer that does not keep up", "peer", p.Address)
		p.Close()
	}
}

// Offer queues a bulk message if there is room.
func (p *Peer) Offer(code uint64, payload []byte) { p.bulk.push(packet{code, payload}) }

// Congested reports whether bulk messages are still on their way out.
func (p *Peer) Congested() bool { return p.bulk.bytes.Load() > 0 }

// Read returns the next message. The payload is valid until the next Read.
func (p *Peer) Read() (code uint64, payload []byte, err error) {
	code, payload, _, err = p.conn.Read()
	if err == nil && len(payload) > MaxMessageBytes {
		err = fmt.Errorf("message of %d bytes, limit %d", len(payload), MaxMessageBytes)
	}
	return code, payload, err
}

// Close ends the connection. It may be called from anywhere, and again.
func (p *Peer) Close() {
	p.closeOnce.Do(func() {
		close(p.closed)
		p.socket.Close()
	})
}

// Closed is closed when the connection has ended.
func (p *Peer) Closed() <-chan struct{} { return p.closed }

func (p *Peer) writeLoop() {
	defer p.Close()
	for {
		var next packet
		from := &p.urgent
		select {
		case next = <-p.urgent.packets:
		default:
			select {
			case next = <-p.urgent.packets:
			case next = <-p.bulk.packets:
				from = &p.bulk
			case <-p.closed:
				return
			}
		}
		if _, err := p.conn.Write(next.code, next.payload); err != nil {
			return
		}
		p.traffic.add(next.code, p.socket.takeWritten())
		from.bytes.Add(-int64(len(next.payload)))
	}
}

// patientConn times out on silence, not on the length of a message, which may take minutes on a slow link.
type patientConn struct {
	net.Conn
	written uint64 // the one writer's alone
}

func (c *patientConn) takeWritten() (written uint64) {
	written, c.written = c.written, 0
	return written
}

func (c *patientConn) Read(b []byte) (int, error) {
	if err := c.SetReadDeadline(time.Now().Add(IdleTimeout)); err != nil {
		return 0, err
	}
	return c.Conn.Read(b)
}

func (c *patientConn) Write(b []byte) (written int, err error) {
	for written < len(b) && err == nil {
		if err = c.SetWriteDeadline(time.Now().Add(writeTimeout)); err == nil {
			var n int
			n, err = c.Conn.Write(b[written:min(written+writeChunk, len(b))])
			written += n
		}
	}
	c.written += uint64(written)
	return written, err
}
