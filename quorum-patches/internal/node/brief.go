package node

import (
	"math/big"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/chain"
	"wattmesh/node/internal/rules"
)

// brief is a first round's proposal without what a voter knows already: the validators, the leader, the
// header's fixed fields and the block's hash. That leaves about 260 bytes, at any number of validators.
type brief struct {
	Height    uint64
	Signature ibft.Signature
	Check     [4]byte // the start of the hash, which shows a voter that it has assumed wrongly

	ParentHash, Root, TxHash, ReceiptHash common.Hash
	Bloom                                 types.Bloom
	GasUsed, UnixMilli                    uint64
	Ballot                                *rules.Ballot `rlp:"nil"`

	Txs txList // the transactions, or else
	IDs []byte // their ids, as in an outline
}

// briefOf returns nil for a message that a node at that head could not restore.
func briefOf(m *ibft.Message, head *chain.Head) *brief {
	block, _ := m.Block.(*chain.Block)
	if block == nil || m.Vote == nil || m.Certificate != nil || len(m.RoundChanges) > 0 {
		return nil
	}
	extra, err := rules.DecodeExtra(block.Header.Extra)
	if err != nil {
		return nil
	}
	b := &brief{
		Height: m.Vote.Height, Signature: m.Vote.Signature, Check: [4]byte(block.Hash().Bytes()),
		ParentHash: block.Header.ParentHash, Root: block.Header.Root, TxHash: block.Header.TxHash, ReceiptHash: block.Header.ReceiptHash,
		Bloom: block.Header.Bloom, GasUsed: block.Header.GasUsed, UnixMilli: extra.UnixMilli, Ballot: extra.Ballot,
	}
	if restored := b.restore(head); restored == nil || *restored.Vote != *m.Vote {
		return nil
	}
	if goesWhole(block) {
		b.Txs = txList(block.Txs)
	} else {
		b.IDs = idsOf(block)
	}
	return b
}

// restore fills in the rest from a head, which need not be the parent. It returns nil if the rest has changed since.
func (b *brief) restore(head *chain.Head) *wireMessage {
	validators, header := head.Membership.Validators, types.CopyHeader(head.Header)
	header.Number, header.Coinbase = new(big.Int).SetUint64(b.Height), validators.Leader(b.Height, 0)
	header.ParentHash, header.Root, header.TxHash, header.ReceiptHash = b.ParentHash, b.Root, b.TxHash, b.ReceiptHash
	header.Bloom, header.GasUsed, header.Time = b.Bloom, b.GasUsed, b.UnixMilli/1000
	header.Extra = rules.Extra{UnixMilli: b.UnixMilli, Validators: validators, Ballot: b.Ballot}.Encode()
	hash := header.Hash()
	if [4]byte(hash[:]) != b.Check {
		return nil
	}
	proposal := ibft.Statement{Phase: ibft.Propose, Height: b.Height, Hash: hash}
	return &wireMessage{Vote: &ibft.Vote{Statement: proposal, Signature: b.Signature}, Block: &wireBlock{header, b.Txs}}
}
