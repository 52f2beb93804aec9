package node

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/log"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/mesh"
)

const (
	heartbeatInterval = mesh.IdleTimeout / 4
	heavyBytes        = 256 << 10
)

// peer is a connection with what the other end claims. Claims steer timing only, never safety.
type peer struct {
	*mesh.Peer
	revision uint64
	said     atomic.Pointer[status] // its latest; nil before the first
	telling  sync.Mutex             // keeps an older status from overtaking a newer one

	head   atomic.Uint64
	voting atomic.Bool
	turn   atomic.Uint64
	asked  atomic.Bool // a catch-up request is unanswered

	restUntil time.Time // no catch-up requests before then; the driver's alone
	sketch    *sketch   // the reader's alone
}

// current reports whether the peer knows all that this node may send.
func (p *peer) current() bool { return p.revision >= 2 }

// event is a peer's input to the driver: a consensus message, a catch-up reply, or a wish for a resend.
type event struct {
	from    *peer
	message *ibft.Message
	blocks  *blockList
	taken   chan struct{} // if any, for the driver to close
}

func (n *Node) peer(address common.Address) *peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return n.peers[address]
}

func (n *Node) allPeers() []*peer {
	n.mu.RLock()
	defer n.mu.RUnlock()
	return slices.Collect(maps.Values(n.peers))
}

func (n *Node) sendStatus(p *peer, resend bool) {
	p.telling.Lock()
	defer p.telling.Unlock()
	s := status{Head: n.Chain.Head().Number, Voting: n.Voting(), Resend: resend, Turn: n.turn.Load()}
	if p.current() {
		s.Recovering, s.Willing = !n.remembers.Load(), n.config.Mine && !n.behind.Load()
		s.Meshed = !slices.ContainsFunc(n.Chain.Head().Membership.Validators, func(a common.Address) bool {
			return a != n.Address() && !n.Linked(a)
		})
		if s.Head == 0 {
			saved, err := n.Chain.LoadVotes()
			s.Locked = err != nil || saved.Lock != nil || n.Chain.Head().Number > 0
		}
	}
	p.Send(statusCode, encode(s))
}

func (n *Node) broadcastStatus(resend bool) {
	for _, p := range n.allPeers() {
		n.sendStatus(p, resend)
	}
}

func (n *Node) heartbeatLoop(ctx context.Context) {
	every(ctx, heartbeatInterval, func() { n.broadcastStatus(false) })
}

func every(ctx context.Context, interval time.Duration, work func()) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			work()
		case <-ctx.Done():
			return
		}
	}
}

// serve is the mesh's handler. A message that does not decode ends the connection.
func (n *Node) serve(link *mesh.Peer) (err error) {
	p := &peer{Peer: link, revision: 1}
	p.Send(blocksCode, encode(greeting{Revision: revision}))
	code, payload, err := p.Read()
	if err != nil {
		return err
	}
	if code == blocksCode {
		var g greeting
		if err := rlp.DecodeBytes(payload, &g); err != nil {
			return fmt.Errorf("greeting: %w", err)
		}
		p.revision = g.Revision // receive skips it, as revision 1 does
	}
	// Until its first status arrives, a validator must not be skipped as absent.
	p.voting.Store(true)
	p.head.Store(n.Chain.Head().Number)
	n.mu.Lock()
	n.peers[p.Address] = p
	n.mu.Unlock()
	log.Info("Peer connected", "peer", p.Address)
	defer func() {
		n.mu.Lock()
		delete(n.peers, p.Address)
		n.mu.Unlock()
		n.pokeDriver()
		log.Info("Peer disconnected", "peer", p.Address, "reason", err)
	}()
	n.sendStatus(p, true)
	n.offer(n.Pool.Runnable(reofferTxs, reofferBytes), []*peer{p})
	for {
		if err := n.receive(p, code, payload); err != nil {
			return fmt.Errorf("message %d: %w", code, err)
		}
		if code, payload, err = p.Read(); err != nil {
			return err
		}
	}
}

func (n *Node) receive(p *peer, code uint64, payload []byte) error {
	switch code {
	case statusCode:
		return n.receiveStatus(p, payload)
	case consensusCode:
		return n.receiveConsensus(p, payload)
	case outlineCode:
		return n.receiveOutline(p, payload)
	case parcelCode:
		return n.receiveParcel(p, payload)
	case questionCode:
		return n.serveQuestion(p, payload)
	case answerCode:
		return n.receiveAnswer(p, payload)
	case gapsCode:
		return n.serveGaps(p, payload)
	case fillingCode:
		return n.receiveFilling(p, payload)
	case txsCode:
		return n.inTurn(p, payload, n.receiveTxs)
	case getBlocksCode:
		return n.inTurn(p, payload, n.serveBlocks)
	case blocksCode:
		return n.receiveBlocks(p, payload)
	}
	return errors.New("unknown code")
}

// inTurn handles a message that any peer may send, and that can take a hundred times its size in memory.
// Few are handled at once, and listed nodes never wait for others.
func (n *Node) inTurn(p *peer, payload []byte, handle func(*peer, []byte) error) error {
	turns := n.strangerTurns
	if p.Listed() {
		turns = n.listedTurns
	}
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
		return handle(p, payload)
	case <-p.Closed():
		return net.ErrClosed
	}
}

func (n *Node) receiveStatus(p *peer, payload []byte) error {
	var s status
	if err := rlp.DecodeBytes(payload, &s); err != nil {
		return err
	}
	p.head.Store(s.Head)
	p.voting.Store(s.Voting)
	p.turn.Store(s.Turn)
	p.said.Store(&s)
	if s.Resend && s.Voting {
		n.post(event{from: p})
	}
	n.pokeDriver()
	return nil
}

// heeds reports whether a peer's consensus messages are of use.
func (n *Node) heeds(p *peer) bool {
	// A validator that this node does not know of yet is asked to resend after catch-up.
	if !n.config.Mine || !n.Chain.Head().Membership.Validators.Contains(p.Address) {
		n.dropped.Store(true)
		return false
	}
	return true
}

func (n *Node) receiveConsensus(p *peer, payload []byte) error {
	if !n.heeds(p) {
		return nil
	}
	message, err := decodeMessage(payload)
	if err != nil {
		return err
	}
	p.noteProgress(message)
	n.deliver(p, message)
	return nil
}

func (p *peer) noteProgress(message *ibft.Message) {
	s := message.Statement()
	if message.Vote == nil && s.Phase == ibft.Commit {
		p.head.Store(s.Height)
	} else if s.Height > 0 {
		p.head.Store(s.Height - 1)
	}
}

// blockBytes is the size of the transactions in a consensus message.
func (e event) blockBytes() uint64 {
	if e.message != nil {
		if block, _ := e.message.Block.(*chain.Block); block != nil {
			return block.TxBytes()
		}
	}
	return 0
}

// post hands an event to the driver. After a large block it waits until the driver has taken
// that, so that the inbox never holds more of them than the mesh lets be unpacked.
func (n *Node) post(e event) {
	if e.blockBytes() > heavyBytes {
		e.taken = make(chan struct{})
	}
	select {
	case n.inbox <- e:
	case <-e.from.Closed():
	}
	if e.taken != nil {
		select {
		case <-e.taken:
		case <-e.from.Closed():
		}
	}
}

func (n *Node) pokeDriver() {
	select {
	case n.poke <- struct{}{}:
	default:
	}
}
