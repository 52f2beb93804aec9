// Package mesh keeps RLPx connections to the listed nodes. It has no discovery and
// no NAT probing, and it redials within half a second where devp2p's server waits 35.
package mesh

import (
	"bytes"
	"context"
	"crypto/ecdsa"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/crypto"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/p2p/rlpx"
)

const (
	// HelloCode opens a connection. Handlers use the codes above it, up to 15.
	HelloCode = 0

	handshakeTimeout = 5 * time.Second
	maxHandshakes    = 64 // inbound, at a time

	// DefaultStrangers is how many peers are taken besides those in the static list.
	DefaultStrangers = 128
)

var (
	errOtherNetwork = errors.New("its genesis, network id or protocol version differs from ours")
	errDuplicate    = errors.New("already connected")
)

// Config describes this node's place in the network.
type Config struct {
	Key          *ecdsa.PrivateKey
	Datadir      string
	Listen       string // host:port
	Permissioned bool
	Strangers    *uint       // nil means DefaultStrangers
	Network      common.Hash // peers must present the same
}

// Handler serves a peer until Read fails. There is at most one at a time for each address.
type Handler func(*Peer) error

// Mesh listens, dials and runs a Handler for each connection.
type Mesh struct {
	config   Config
	self     common.Address
	listener net.Listener
	handler  Handler
	tasks    sync.WaitGroup
	traffic  traffic
	budget   *budget

	mu    sync.Mutex
	peers map[common.Address]*Peer
}

// Listen checks the peer lists and binds the port.
func Listen(config Config) (*Mesh, error) {
	if err := config.checkLists(); err != nil {
		return nil, ListError{err}
	}
	listener, err := net.Listen("tcp", config.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for peers; change --port or --p2p.addr: %w", err)
	}
	self := crypto.PubkeyToAddress(config.Key.PublicKey)
	return &Mesh{config: config, self: self, listener: listener, budget: newBudget(), peers: map[common.Address]*Peer{}}, nil
}

// Self is this node's key and the address that it listens on.
func (m *Mesh) Self() End { return End{&m.config.Key.PublicKey, m.listener.Addr().String()} }

// URL is this node's enode URL.
func (m *Mesh) URL() string { return URL(&m.config.Key.PublicKey, m.listener.Addr().String()) }

// Run returns once the context has ended and every handler has returned.
func (m *Mesh) Run(ctx context.Context, handler Handler) {
	m.handler = handler
	m.tasks.Go(func() { m.acceptLoop(ctx) })
	m.tasks.Go(func() { m.dropUnlisted(ctx) })
	m.followStaticList(ctx)
	m.listener.Close()
	m.tasks.Wait()
}

func (m *Mesh) acceptLoop(ctx context.Context) {
	slots := make(chan struct{}, maxHandshakes)
	for ctx.Err() == nil {
		socket, err := m.listener.Accept()
		if err != nil {
			sleep(ctx, firstRedial) // out of file descriptors, or stopping
			continue
		}
		slots <- struct{}{}
		m.tasks.Go(func() {
			peer, err := m.handshake(ctx, socket, nil)
			<-slots
			if err == nil {
				err = m.serve(ctx, peer)
			}
			log.Debug("Inbound connection ended", "from", socket.RemoteAddr(), "err", err)
		})
	}
}

// handshake proves both identities and compares networks. dialled is nil for an inbound connection.
func (m *Mesh) handshake(ctx context.Context, socket net.Conn, dialled *ecdsa.PublicKey) (_ *Peer, err error) {
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	keep := context.AfterFunc(ctx, func() { socket.Close() })
	defer func() {
		if err == nil {
			keep()
		}
	}()
	limitUnsent(socket)
	patient := &patientConn{Conn: socket, limit: smallBytes, waste: m.budget.brake.waste}
	conn := rlpx.NewConn(patient, dialled)
	key, err := conn.Handshake(m.config.Key)
	if err != nil {
		return nil, err
	}
	address := crypto.PubkeyToAddress(*key)
	if address == m.self {
		return nil, errors.New("it has this node's key")
	}
	if err := m.config.permit(address); err != nil {
		return nil, err
	}
	if _, err := conn.Write(HelloCode, m.config.Network[:]); err != nil {
		return nil, err
	}
	m.traffic.add(HelloCode, patient.takeWritten())
	if static, _ := readList(m.config.Datadir, staticFile); !has(static, address) {
		patient.braking = braking{brake: m.budget.brake, ctx: ctx}
	}
	code, hello, _, err := conn.Read()
	patient.leave()
	if err != nil {
		return nil, err
	}
	if code != HelloCode || !bytes.Equal(hello, m.config.Network[:]) {
		return nil, errOtherNetwork
	}
	peer := &Peer{
		Address: address, Link: Link{End{key, socket.RemoteAddr().String()}, socket.LocalAddr().String(), dialled == nil},
		socket: patient, conn: conn, traffic: &m.traffic,
		preferred: (dialled != nil) == (m.self.Cmp(address) < 0),
		urgent:    lane{packets: make(chan *packet, laneMessages)},
		bulk:      lane{packets: make(chan *packet, bulkMessages)},
		budget:    m.budget, served: make(chan struct{}),
	}
	peer.open, peer.end = context.WithCancel(context.Background())
	patient.ctx = peer.open
	patient.limit, patient.grew = maxFrameBytes, func(bytes int) { m.budget.charge(peer, bytes) }
	return peer, nil
}

// admit settles two connections between the same nodes. When both dial at once, both keep
// the one dialled by the lower address. Otherwise the newer wins: the other end has restarted.
func (m *Mesh) admit(peer *Peer) (replaced *Peer, err error) {
	static, _ := readList(m.config.Datadir, staticFile) // followStaticList reports a bad list
	m.mu.Lock()
	defer m.mu.Unlock()
	old := m.peers[peer.Address]
	if old != nil && old.preferred && !peer.preferred {
		return nil, errDuplicate
	}
	// Strangers must not crowd out the listed nodes.
	if old == nil && !has(static, peer.Address) && !m.roomForStranger(static) {
		return nil, errors.New("too many peers")
	}
	m.peers[peer.Address], peer.listed = peer, has(static, peer.Address)
	m.budget.join(peer)
	return old, nil
}

func (m *Mesh) roomForStranger(static []listed) bool {
	room := uint(DefaultStrangers)
	if m.config.Strangers != nil {
		room = *m.config.Strangers
	}
	for address := range m.peers {
		if room > 0 && !has(static, address) {
			room--
		}
	}
	return room > 0
}

func (m *Mesh) serve(ctx context.Context, peer *Peer) error {
	defer peer.Close()
	defer context.AfterFunc(ctx, peer.Close)()
	replaced, err := m.admit(peer)
	if err != nil {
		return err
	}
	if replaced != nil {
		replaced.Close()
		<-replaced.served
	}
	m.tasks.Go(peer.writeLoop)
	err = m.handler(peer)
	peer.doneReading()
	m.mu.Lock()
	if m.peers[peer.Address] == peer {
		delete(m.peers, peer.Address)
	}
	m.mu.Unlock()
	close(peer.served)
	return err
}

func (m *Mesh) peer(address common.Address) *Peer {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.peers[address]
}
