package mesh

import (
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"net"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/p2p/rlpx"
	"github.com/golang/snappy"
)

const (
	// MaxMessageBytes holds a full block with a justification, or one catch-up reply.
	MaxMessageBytes = 3 << 20
	// IdleTimeout is how long a peer may stay silent. Handlers must send more often than that.
	IdleTimeout = 4 * time.Second

	// maxFrameBytes is the largest buffer that RLPx grows for such a message.
	maxFrameBytes = 2 * MaxMessageBytes

	writeTimeout = 30 * time.Second // for each chunk
	writeChunk   = 16 << 10
	laneMessages = 512
	bulkMessages = 2048 // of about 4 KiB each
	laneBytes    = 8 << 20
)

var errTooLarge = errors.New("message is too large")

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
	listed       bool // in the static list when it connected
	budget       *budget
	unpacked     int64 // the budget's room for the last message read
	open         context.Context
	end          context.CancelFunc
	served       chan struct{} // closed once the handler has returned
}

type packet struct {
	code    uint64
	payload []byte
}

type lane struct {
	packets chan *packet
	bytes   atomic.Int64
}

func (l *lane) push(p packet) bool {
	if l.bytes.Add(int64(len(p.payload))) <= laneBytes {
		select {
		case l.packets <- &p:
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
	if !p.push(&p.urgent, packet{code, payload}) {
		log.Debug("Dropping a peer that does not keep up", "peer", p.Address)
		p.Close()
	}
}

// Offer queues a bulk message if there is room.
func (p *Peer) Offer(code uint64, payload []byte) {
	if !p.budget.tight() || p.bulk.bytes.Load() < smallBytes {
		p.push(&p.bulk, packet{code, payload})
	}
}

func (p *Peer) push(to *lane, message packet) bool {
	queued := to.push(message)
	if queued {
		p.budget.charge(p, len(message.payload))
	}
	return queued
}

// Listed reports whether the peer was in the static list when it connected.
func (p *Peer) Listed() bool { return p.listed }

// Received counts the bytes that have come over the link, also those of a message that is not yet whole.
func (p *Peer) Received() uint64 { return p.socket.received.Load() }

// Congested reports whether bulk messages are still on their way out.
func (p *Peer) Congested() bool { return p.bulk.bytes.Load() > 0 }

// Read returns the next message. A large one keeps other links' large ones waiting until the next Read.
func (p *Peer) Read() (code uint64, payload []byte, err error) {
	p.doneReading()
	code, packed, err := p.readFrame()
	if err != nil {
		return 0, nil, err
	}
	// Unpacked here, not by RLPx, which would first allocate whatever size the peer names.
	size, err := snappy.DecodedLen(packed)
	if err != nil {
		return 0, nil, err
	} else if size > MaxMessageBytes {
		return 0, nil, fmt.Errorf("%w: %d bytes, limit %d", errTooLarge, size, MaxMessageBytes)
	}
	if p.unpacked, err = p.budget.unpack(p.open, size); err != nil {
		return 0, nil, err
	}
	payload, err = snappy.Decode(nil, packed)
	return code, payload, err
}

func (p *Peer) readFrame() (code uint64, packed []byte, err error) {
	defer p.socket.leave()
	if err = p.socket.take(); err == nil {
		code, packed, _, err = p.conn.Read()
	}
	return code, packed, err
}

func (p *Peer) doneReading() {
	if p.unpacked > 0 {
		p.budget.open.Release(p.unpacked)
		p.unpacked = 0
	}
}

// Close ends the connection. It may be called from anywhere, and again.
func (p *Peer) Close() {
	p.end()
	p.socket.Close()
	p.budget.leave(p)
}

// Closed is closed when the connection has ended.
func (p *Peer) Closed() <-chan struct{} { return p.open.Done() }

func (p *Peer) writeLoop() {
	defer p.Close()
	for largest := 0; ; {
		var next *packet
		from := &p.urgent
		select {
		case next = <-p.urgent.packets:
		default:
			select {
			case next = <-p.urgent.packets:
			case next = <-p.bulk.packets:
				from = &p.bulk
			case <-p.Closed():
				return
			}
		}
		packed := snappy.Encode(nil, next.payload)
		grown := max(len(packed)-largest, 0)
		largest += grown
		p.budget.charge(p, len(packed)+grown)
		if _, err := p.conn.Write(next.code, packed); err != nil {
			return
		}
		p.budget.charge(p, -len(packed)-len(next.payload))
		p.traffic.add(next.code, p.socket.takeWritten())
		from.bytes.Add(-int64(len(next.payload)))
	}
}

// patientConn times out on silence, not on the length of a message, which may take minutes on a slow link.
type patientConn struct {
	net.Conn
	written  uint64 // the one writer's alone
	received atomic.Uint64

	// The reader's alone. RLPx makes room for a whole frame before it reads one, which shows the frame's size.
	largest, limit int
	grew           func(bytes int)
	waste          func(bytes int)
	braking
}

func (c *patientConn) takeWritten() (written uint64) {
	written, c.written = c.written, 0
	return written
}

func (c *patientConn) Read(b []byte) (int, error) {
	if len(b) > c.limit {
		c.waste(len(b))
		return 0, errTooLarge
	} else if len(b) > c.largest && c.grew != nil {
		c.grew(len(b) - c.largest)
		c.largest = len(b)
	}
	c.leave()
	if err := c.SetReadDeadline(time.Now().Add(IdleTimeout)); err != nil {
		return 0, err
	}
	n, err := c.Conn.Read(b)
	c.received.Add(uint64(n))
	if err == nil {
		err = c.take()
	}
	return n, err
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
