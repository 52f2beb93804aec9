package chain

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethereum/go-ethereum/core/state"
	"github.com/ethereum/go-ethereum/core/types"

	"wattmesh/node/ibft"
	"wattmesh/node/internal/rules"
	"wattmesh/node/internal/signed"
	"wattmesh/node/internal/store"
)

// Record is a block with what its execution showed. Readers share it and must not modify it.
type Record struct {
	Block    *Block
	Senders  []common.Address
	Receipts types.Receipts
}

// Place is where a transaction stands in the chain.
type Place struct{ Number, Index uint64 }

type storedBody struct {
	Transactions signed.Txs
	Senders      []common.Address // spares readers a signature recovery each
	Receipts     []*types.ReceiptForStorage
}

func putRecord(batch *store.Batch, record *Record) {
	block, number := record.Block, record.Block.Number()
	body := storedBody{block.Txs, record.Senders, make([]*types.ReceiptForStorage, len(block.Txs))}
	for i, receipt := range record.Receipts {
		body.Receipts[i] = (*types.ReceiptForStorage)(receipt)
	}
	batch.Put(store.Headers.At(number), block.Header)
	batch.Put(store.Bodies.At(number), &body)
	batch.Put(store.BlockNumbers.Key(block.Hash().Bytes()), number)
	// The database takes keys faster in their order.
	byHash := func(a, b *types.Receipt) int { return bytes.Compare(a.TxHash[:], b.TxHash[:]) }
	for _, receipt := range slices.SortedFunc(slices.Values(record.Receipts), byHash) {
		batch.Put(store.TxPlaces.Key(receipt.TxHash[:]), &Place{number, uint64(receipt.TransactionIndex)})
	}
}

// read decodes a table's entry for a block, or returns nil if the block is past the head. A pruned one is an error.
func read[T any](c *Chain, table store.Table, number uint64) (*T, error) {
	if number > c.Head().Number {
		return nil, nil
	}
	value := new(T)
	found, err := c.db.Read(table.At(number), value)
	if err == nil && number > 0 {
		err = c.db.Pruned(number)
	}
	if !found || err != nil {
		return nil, err
	}
	return value, nil
}

// Header returns nil for a block that does not exist yet.
func (c *Chain) Header(number uint64) (*types.Header, error) {
	if head := c.Head(); number == head.Number {
		return head.Header, nil
	}
	return read[types.Header](c, store.Headers, number)
}

// Certificate returns a block's commit certificate; nil for the genesis and past the head.
func (c *Chain) Certificate(number uint64) (*ibft.Certificate, error) {
	return read[ibft.Certificate](c, store.Certificates, number)
}

// Record returns nil for a block that does not exist yet.
func (c *Chain) Record(number uint64) (*Record, error) {
	if record, cached := c.recent.Get(number); cached && number <= c.Head().Number && number >= c.Floor() {
		return record, nil
	}
	header, err := c.Header(number)
	if header == nil {
		return nil, err
	}
	body, err := read[storedBody](c, store.Bodies, number)
	if body == nil {
		return nil, err
	}
	if count := len(body.Transactions); len(body.Senders) != count || len(body.Receipts) != count {
		return nil, fmt.Errorf("block %d is damaged: %d senders and %d receipts for %d transactions", number, len(body.Senders), len(body.Receipts), count)
	}
	receipts := make(types.Receipts, len(body.Receipts))
	for i, receipt := range body.Receipts {
		receipts[i] = (*types.Receipt)(receipt)
	}
	summarise(body.Transactions, receipts)
	record := c.newRecord(ownBlock(header, body.Transactions), body.Senders, receipts)
	c.keepRecent(record)
	return record, nil
}

func (c *Chain) keepRecent(record *Record) {
	txs := 0
	for _, number := range slices.Backward(c.recent.Keys()) {
		if other, kept := c.recent.Peek(number); kept {
			if txs += len(other.Receipts); txs > recentTxs {
				c.recent.Remove(number)
			}
		}
	}
	c.recent.Add(record.Block.Number(), record)
}

// Number finds a block by its hash.
func (c *Chain) Number(hash common.Hash) (number uint64, found bool, err error) {
	found, err = c.db.Read(store.BlockNumbers.Key(hash[:]), &number)
	return number, found && number <= c.Head().Number, err
}

// Place finds a transaction by its hash.
func (c *Chain) Place(hash common.Hash) (place Place, found bool, err error) {
	found, err = c.db.Read(store.TxPlaces.Key(hash[:]), &place)
	return place, found && place.Number <= c.Head().Number, err
}

// Membership returns the validators and open ballots after a committed block.
func (c *Chain) Membership(number uint64) (membership rules.Membership, err error) {
	_, _, err = c.db.Latest(store.Memberships, number, &membership)
	return membership, err
}

// State returns a private copy of the state after a committed block.
func (c *Chain) State(header *types.Header) (*state.StateDB, error) {
	return c.db.State(header.Number.Uint64(), header.Root)
}

// accountAt names an account after a block.
type accountAt struct {
	address common.Address
	number  uint64
}

// Account returns an account at the head, which must not be modified. One that does not exist is empty.
func (c *Chain) Account(address common.Address) (*types.StateAccount, error) {
	key := accountAt{address, c.Head().Number}
	if account, cached := c.accounts.Get(key); cached {
		return account, nil
	}
	account, err := c.db.Reader(key.number).Account(address)
	if err != nil {
		return nil, err
	} else if account == nil {
		account = types.NewEmptyStateAccount()
	}
	c.accounts.Add(key, account)
	return account, nil
}

// Storage lists a contract's slots after a committed block, by their hashes, unless there are more than limit.
func (c *Chain) Storage(address common.Address, number uint64, limit int) (map[common.Hash]common.Hash, error) {
	return c.db.Reader(number).AllStorage(address, limit)
}
