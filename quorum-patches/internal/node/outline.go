package node

import (
	"errors"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/pool"
)

// Gossip has brought a block's transactions to the voters already, each over its own first node's link.
// So a consensus message names them instead of sending them all again over the leader's.
const (
	// Up to this size they go whole, which can never cost a round trip.
	wholeBytes   = 1 << 10
	keptOutlined = 4
	maxHeld      = 8
)

// outline is a consensus message whose block has the ids of its transactions in place of them.
type outline struct {
	Message wireMessage
	IDs     []byte
}

// gaps asks for the transactions of an outline that the pool lacks: bit i%8 of byte i/8 for number i.
type gaps struct {
	Block  common.Hash
	Wanted []byte
}

// filling answers gaps, in order. It is empty if the block is forgotten.
type filling struct {
	Block common.Hash
	Txs   txList
}

// sketch is a received outline, with nil for each transaction that is asked for.
type sketch struct {
	wireMessage
	askedAll bool
	onward   []byte          // see parcel
	held     []*ibft.Message // the peer's later messages, which the core would drop without the block
}

func goesWhole(block *chain.Block) bool { return block.TxBytes() <= wholeBytes }

// keepOutlined reports whether the message's block goes as an outline, and then keeps it for those who ask.
func (n *Node) keepOutlined(m *ibft.Message) bool {
	block, _ := m.Block.(*chain.Block)
	if block == nil || goesWhole(block) {
		return false
	}
	n.outlined.Add(block.Hash(), block)
	return true
}

func (n *Node) encodeForPeers(m *ibft.Message) (code uint64, payload []byte) {
	if n.keepOutlined(m) {
		return outlineCode, encode(outlineOf(m, m.Block.(*chain.Block)))
	}
	return consensusCode, encodeMessage(m)
}

func outlineOf(m *ibft.Message, block *chain.Block) *outline {
	return &outline{wireMessage{m.Vote, m.Certificate, m.RoundChanges, &wireBlock{Header: block.Header}}, idsOf(block)}
}

func idsOf(block *chain.Block) (ids []byte) {
	for _, tx := range block.Txs {
		id := pool.IDOf(tx.Hash())
		ids = append(ids, id[:]...)
	}
	return ids
}

func splitIDs(joined []byte) (ids []pool.ID, err error) {
	if len(joined)%pool.IDBytes != 0 || len(joined) > chain.MaxBlockTxs*pool.IDBytes {
		return nil, errors.New("not the ids of a block's transactions")
	}
	for id := range slices.Chunk(joined, pool.IDBytes) {
		ids = append(ids, pool.ID(id))
	}
	return ids, nil
}

func decodeOutline(payload []byte) (wireMessage, []pool.ID, error) {
	var o outline
	if err := rlp.DecodeBytes(payload, &o); err != nil {
		return wireMessage{}, nil, err
	}
	if o.Message.Block == nil {
		return wireMessage{}, nil, errors.New("an outline without a header")
	}
	ids, err := splitIDs(o.IDs)
	return o.Message, ids, errors.Join(err, o.Message.check())
}

func (n *Node) receiveOutline(p *peer, payload []byte) error {
	if !n.heeds(p) {
		return nil
	}
	wire, ids, err := decodeOutline(payload)
	if err != nil {
		return err
	}
	return n.fillOutline(p, wire, ids, nil)
}

func (n *Node) fillOutline(p *peer, wire wireMessage, ids []pool.ID, onward []byte) error {
	bare := wire.bare()
	if p.noteProgress(bare); bare.Statement().Height <= n.Chain.Head().Number {
		return nil
	}
	// One block is asked for once: a second answer could not be told from the first.
	if s := p.sketch; s != nil && s.Block.Header.Hash() == wire.Block.Header.Hash() {
		wire.Block = s.Block
		s.wireMessage = wire
		return nil
	}
	n.release(p, nil)
	wire.Block.Txs = txList(n.Pool.Find(ids))
	p.sketch = &sketch{wireMessage: wire, onward: onward}
	return n.complete(p)
}

// complete passes the peer's sketch on if it is whole, and otherwise asks for the rest.
func (n *Node) complete(p *peer) error {
	s := p.sketch
	txs := s.Block.Txs
	if !slices.Contains(txs, nil) {
		message, err := s.message()
		if err == nil {
			n.passOn(message, s.onward)
			n.release(p, message)
			return nil
		} else if s.askedAll {
			return err
		}
		clear(txs) // an id stood for another transaction here
		s.askedAll = true
	}
	wanted := make([]byte, (len(txs)+7)/8)
	for i, tx := range txs {
		if tx == nil {
			wanted[i/8] |= 1 << (i % 8)
		}
	}
	p.Send(gapsCode, encode(&gaps{s.Block.Header.Hash(), wanted}))
	return nil
}

// release ends the wait for a peer's sketch, with its message or without.
func (n *Node) release(p *peer, message *ibft.Message) {
	if message != nil {
		n.post(event{from: p, message: message})
	}
	if p.sketch != nil {
		for _, held := range p.sketch.held {
			n.post(event{from: p, message: held})
		}
	}
	p.sketch = nil
}

// deliver gives the driver a peer's message, in its order.
func (n *Node) deliver(p *peer, message *ibft.Message) {
	if s := p.sketch; s != nil && message.Block == nil && len(s.held) < maxHeld {
		s.held = append(s.held, message)
		return
	}
	n.release(p, nil)
	n.post(event{from: p, message: message})
}

func (n *Node) serveGaps(p *peer, payload []byte) error {
	var asked gaps
	if err := rlp.DecodeBytes(payload, &asked); err != nil {
		return err
	}
	p.Send(fillingCode, encode(&filling{asked.Block, n.wanted(asked)}))
	return nil
}

func (n *Node) wanted(asked gaps) (txs txList) {
	if block, kept := n.outlined.Get(asked.Block); kept {
		for i, tx := range block.Txs {
			if i/8 < len(asked.Wanted) && asked.Wanted[i/8]>>(i%8)&1 == 1 {
				txs = append(txs, tx)
			}
		}
	}
	return txs
}

// fill puts the given transactions in the gaps, and reports whether there were as many of each.
func fill(txs, given txList) bool {
	for i := range txs {
		if txs[i] != nil {
			continue
		} else if len(given) == 0 {
			return false
		}
		txs[i], given = given[0], given[1:]
	}
	return len(given) == 0
}

func (n *Node) receiveFilling(p *peer, payload []byte) error {
	var reply filling
	if err := rlp.DecodeBytes(payload, &reply); err != nil {
		return err
	}
	if p.sketch == nil || p.sketch.Block.Header.Hash() != reply.Block {
		return nil
	}
	if len(reply.Txs) == 0 || !fill(p.sketch.Block.Txs, reply.Txs) {
		n.release(p, nil)
		return nil
	}
	// In the pool they outlast this round, and the gossip that follows costs no second recovery.
	n.admit(txBatch{Txs: reply.Txs})
	return n.complete(p)
}
