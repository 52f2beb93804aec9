package node

import (
	"fmt"

	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
)

// Protocol names the messages below. Nodes connect only if it is the same.
const Protocol = "wattmesh/1"

// maxExtraBytes holds the largest validator set.
const maxExtraBytes = 8 << 10

// Message codes. Each payload is the RLP of the type named beside it.
const (
	statusCode    = 1 // status
	consensusCode = 2 // wireMessage
	txsCode       = 3 // txBatch
	getBlocksCode = 4 // the first number wanted
	blocksCode    = 5 // a list of certifiedBlock; as a connection's first message, a greeting
	outlineCode   = 6 // outline
	gapsCode      = 7 // gaps
	fillingCode   = 8 // filling
	parcelCode    = 9 // parcel; from revision 2
)

// status follows the greeting, and is then repeated as the connection's heartbeat.
type status struct {
	Head   uint64
	Voting bool   // it takes part in consensus for the next block
	Resend bool   // it has just caught up, and may have dropped this height's messages
	Turn   uint64 `rlp:"optional"` // the block that it waits to lead, so as to cast a ballot

	// The rest is for peers of revision 2.
	Recovering bool `rlp:"optional"` // it may have forgotten votes of its own
	Willing    bool `rlp:"optional"` // it runs with --mine, and is not far behind
	Locked     bool `rlp:"optional"` // it is locked on block 1
	Meshed     bool `rlp:"optional"` // it is linked to every validator, so a block's builder alone need tell it of the block
}

// revision counts additions to the protocol. A node of revision 1 ends a link on a code or a field
// that it does not know, so it is sent none. Revision 3 adds no message: it holds bids.
const revision = 3

// greeting opens a connection from revision 2 on. It travels as a catch-up reply that nobody asked for,
// which is the one message that revision 1 skips unread.
type greeting struct {
	Revision uint64
	Later    []rlp.RawValue `rlp:"tail"`
}

type txBatch struct {
	Relay bool // the sender cannot reach every validator, so the receiver should pass these on
	Txs   txList
	Hints []byte `rlp:"optional"` // at their senders, from a released node of revision 2; ignored
}

type wireBlock struct {
	Header *types.Header
	Txs    txList
}

type certifiedBlock struct {
	Block       wireBlock
	Certificate *ibft.Certificate
}

type wireMessage struct {
	Vote         *ibft.Vote        `rlp:"nil"`
	Certificate  *ibft.Certificate `rlp:"nil"`
	RoundChanges []ibft.Vote
	Block        *wireBlock `rlp:"nil"`
}

// txList refuses to grow past a block's worth: a decoded transaction is far larger than its encoding.
type txList []*signed.Tx

func (l *txList) DecodeRLP(s *rlp.Stream) (err error) {
	*l, err = decodeList[*signed.Tx](s, chain.MaxBlockTxs)
	return err
}

// blockList leaves the blocks of a catch-up reply encoded until each one's turn.
type blockList []rlp.RawValue

func (l *blockList) DecodeRLP(s *rlp.Stream) (err error) {
	*l, err = decodeList[rlp.RawValue](s, maxReplyBlocks)
	return err
}

func decodeList[T any](s *rlp.Stream, limit int) ([]T, error) {
	if _, err := s.List(); err != nil {
		return nil, err
	}
	var items []T
	for s.MoreDataInList() {
		if len(items) == limit {
			return nil, fmt.Errorf("list of more than %d items", limit)
		}
		var item T
		if err := s.Decode(&item); err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, s.ListEnd()
}

func encode(value any) []byte {
	payload, err := rlp.EncodeToBytes(value)
	if err != nil {
		panic(fmt.Sprintf("cannot encode our own %T: %v", value, err))
	}
	return payload
}

func toWire(block *chain.Block) wireBlock {
	return wireBlock{block.Header, txList(block.Txs)}
}

func (w *wireBlock) block() (*chain.Block, error) { return chain.NewBlock(w.Header, signed.Txs(w.Txs)) }

func encodeMessage(m *ibft.Message) []byte {
	wire := wireMessage{Vote: m.Vote, Certificate: m.Certificate, RoundChanges: m.RoundChanges}
	if m.Block != nil {
		block := toWire(m.Block.(*chain.Block))
		wire.Block = &block
	}
	return encode(&wire)
}

func decodeMessage(payload []byte) (*ibft.Message, error) {
	var wire wireMessage
	if err := rlp.DecodeBytes(payload, &wire); err != nil {
		return nil, err
	}
	return wire.message()
}

// bare is the message without its block.
func (w *wireMessage) bare() *ibft.Message {
	return &ibft.Message{Vote: w.Vote, Certificate: w.Certificate, RoundChanges: w.RoundChanges}
}

// check refuses what is larger than any valid message, before it is kept.
func (w *wireMessage) check() error {
	if w.Block != nil && len(w.Block.Header.Extra) > maxExtraBytes {
		return fmt.Errorf("a header with more than %d extra bytes", maxExtraBytes)
	}
	return checkSigners(w.Certificate, w.RoundChanges)
}

func checkSigners(c *ibft.Certificate, votes []ibft.Vote) error {
	if len(votes) > rules.MaxValidators || c != nil && len(c.Signatures) > rules.MaxValidators {
		return fmt.Errorf("more than %d signatures", rules.MaxValidators)
	}
	return nil
}

func (w *wireMessage) message() (*ibft.Message, error) {
	if err := w.check(); err != nil {
		return nil, err
	}
	m := w.bare()
	if w.Block != nil {
		block, err := w.Block.block()
		if err != nil {
			return nil, err
		}
		m.Block = block
	}
	return m, nil
}
