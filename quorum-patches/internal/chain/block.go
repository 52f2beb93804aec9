package chain

import (
	"cmp"
	"errors"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/types"
	"github.com/ethereum/go-ethereum/rlp"
	"github.com/ethereum/go-ethereum/trie"

	"wattmesh/node/internal/signed"
)

// Block is a header with the transactions that it names. Nothing in it may be modified.
type Block struct {
	Header *types.Header
	Txs    signed.Txs
	hash   common.Hash
}

// NewBlock checks that the header's hash covers the transactions, as consensus and execution assume.
func NewBlock(header *types.Header, txs signed.Txs) (*Block, error) {
	if rootOf(txs) != header.TxHash {
		return nil, errors.New("transactions do not match their header")
	}
	return ownBlock(header, txs), nil
}

// ownBlock joins what this node has built or stored.
func ownBlock(header *types.Header, txs signed.Txs) *Block { return &Block{header, txs, header.Hash()} }

func rootOf(list types.DerivableList) common.Hash {
	return types.DeriveSha(list, trie.NewStackTrie(nil))
}

// WithCopies returns the same block, with each transaction that find has under its hash in place of its own.
func (b *Block) WithCopies(find func(common.Hash) *signed.Tx) *Block {
	txs := make(signed.Txs, len(b.Txs))
	for i, tx := range b.Txs {
		txs[i] = cmp.Or(find(tx.Hash()), tx)
	}
	return &Block{b.Header, txs, b.hash}
}

// Hash is that of the header.
func (b *Block) Hash() common.Hash { return b.hash }

// Coinbase is the validator that built it.
func (b *Block) Coinbase() common.Address { return b.Header.Coinbase }

// Number is its height.
func (b *Block) Number() uint64 { return b.Header.Number.Uint64() }

// TxBytes is the size of its transactions.
func (b *Block) TxBytes() (size uint64) {
	for _, tx := range b.Txs {
		size += tx.Size()
	}
	return size
}

// Size is the length of Ethereum's encoding of it.
func (b *Block) Size() uint64 {
	var size byteCount
	rlp.Encode(&size, b.encodable())
	return uint64(size)
}

type byteCount uint64

func (c *byteCount) Write(bytes []byte) (int, error) {
	*c += byteCount(len(bytes))
	return len(bytes), nil
}

// ethereumBlock is a block as Ethereum encodes it.
type ethereumBlock struct {
	Header      *types.Header
	Txs         signed.Txs
	Uncles      []rlp.RawValue // always empty, as are the withdrawals
	Withdrawals []rlp.RawValue `rlp:"optional"`
}

func (b *Block) encodable() *ethereumBlock {
	return &ethereumBlock{Header: b.Header, Txs: b.Txs, Withdrawals: []rlp.RawValue{}}
}
